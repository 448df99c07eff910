"""Fuzz the file reader for a bounded time: `python -m tools.fuzz_reader --seconds 60` (needs the fuzz extra).

Whatever the bytes, a file must be refused with an InputError or give counts that are sorted and within the limits,
and those must read back unchanged from the CSV that we write. Parquet is not among the seeds: its bytes are
polars' to parse, and each file takes a process of its own.
"""

import argparse
import gzip
import io
import sys
import tempfile
import time
import warnings
import zipfile
from contextlib import redirect_stderr
from datetime import datetime
from pathlib import Path

import numpy as np
import xlsxwriter

HOURS = range(24)
TEXTS = (
    "station,category,time,count\n0150,in,2024-05-01T10:00:00Z,412\n'=a,,2024-05-01T12:00:00+01:00,\n",
    "Site ID:;7\n\nDatum;Zeit;Anzahl;Status\n"
    + "".join(f"29.10.2023;2:{m:02};1.234,5;0\n" for m in (0, 15, 30, 45) * 2),
    ',A,,B\nTime,In,Out,Total\n"Aug 14, 2025 1:00 PM",1,2,3\n"Aug 14, 2025 2:00 PM",NA,-1,"1,003"\nTotal,1,2,3\n',
    "id\tJJMMTT\t" + "\t".join(f"R1H{h:02}" for h in HOURS) + "\n1 +\t230326\t" + "\t".join(map(str, range(23))),
    "Name 2015_03_29;" + ";".join(f"{h}:00-{h}:59" for h in HOURS) + "\nx;" + ";".join(map(str, HOURS)),
    "year|month|day|hour|lane|flow\n2024|5|13|1|Total|5\n2024|5|13|24|1|5\n2024|May|13|2|1|4e1\n",
    "end,Quay,Quay IN\n45425.25,5,3\n45425.26042,5,3\n1715580000,1,1\n13/05/24 06:29,2,2\n",
    '{"station":"a","time":"2024-05-01 10:00","count":4.5}\n{"station":7,"time":"2024-05-01T11Z","x":[1]}\n',
    '{"n":2,"results":[{"id":7,"geometry":{"coordinates":[2.5,48.5]},"data":[{"t":"2024-05-13T10:00Z","q":{"a":4}}]}]}',
    "kód;hely;év;hó;nap;ó;a;b;c;v\n"
    + "".join(f"{k};x;2024;5;13;{h};{h * k % 17};{h};{h * k % 17 + h};5{h % 3}\n" for k in (11, 13) for h in HOURS),
    "Heure;13.05.2024;14.05.2024;Total\n" + "".join(f"{h}-{h + 1};{h};2;{h + 2}\n" for h in HOURS),
    "date,mark,"
    + ",".join(f"H{h}" for h in range(12))
    + "\n2024-05-13,1-"
    + ",1" * 6
    + ",50" * 6
    + "\n2024-05-13,1="
    + ",40" * 12,
    "time,lane\n" + "".join(f"2023-10-29 02:{m * m % 60:02}:{m * 7 % 60:02},{m % 2}\n" for m in HOURS),
    "time,in\n" + "".join(f"2024-05-13 {h}:02,{50_000 + h * h}\n" for h in HOURS),
    "".join(f"V|11|2U|50|3|1|2024|5|13|2|0|{part}|" + "7|" * 23 + "7\n" for part in "1234"),
    "3112U000050311501015" + "01172" * 24 + "0\n3|11|2U|50|3|1|2024|5|13|2|" + "7|" * 24 + "0\n",
)
FLAGS = (
    {},
    {"timezone": None},
    {"timezone": "Asia/Kolkata", "date_order": "mdy", "decimal_mark": "comma"},
    {"time_label": "end", "day_start": 6, "station_name": "S"},
    {"header_row": 0, "time_columns": ("2", "3"), "count_columns": ("4",), "interval_minutes": 15},
    {"header_row": 2, "station_columns": ("1", "2"), "encoding": "shift_jis", "file_timezone": "UTC"},
    {"file_values": "vehicles"},
    {"file_values": "running-totals"},
)
SHEET = "xl/worksheets/sheet1.xml"


def workbook() -> dict[str, bytes]:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "dd/mm/yyyy hh:mm", "constant_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([("station", "time", "count"), ("a", datetime(2024, 5, 13, 6), 5)]):
            sheet.write_row(number, 0, row)
    with zipfile.ZipFile(content) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(members: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def seeds(book: dict[str, bytes]) -> list[bytes]:
    first = TEXTS[0].encode()
    packed = [gzip.compress(first), zipped({"a.csv": first}), TEXTS[0].encode("utf-16")]
    return [*(text.encode() for text in TEXTS), *packed, book[SHEET]]


def check(data: bytes, folder: Path, book: dict[str, bytes]) -> None:
    """Read one fuzzed file, with the flags that its last byte picks, and check the result.

    XML is put into a workbook first, since no mutation of a whole workbook would get past its checksums.
    """
    from countstream.streamer.contract import limits
    from countstream.streamer.contract.counts import NO_COUNT, WHOLE
    from countstream.streamer.contract.errors import InputError
    from countstream.streamer.contract.tables import counts_frame, write_csv
    from countstream.streamer.readers import read_counts
    from countstream.streamer.settings import Settings

    content, path = data[:-1], folder / "counts"
    settings = Settings(**{"timezone": "Europe/Berlin"} | FLAGS[sum(data[-1:]) % len(FLAGS)])
    path.write_bytes(zipped(book | {SHEET: content}) if content.startswith(b"<?xml") else content)
    with redirect_stderr(io.StringIO()):
        try:
            counts = read_counts([path], settings, settings.load_stations())
        except InputError:
            return
        assert list(counts.keys) == sorted(set(counts.keys))
        assert all(0 < len(name) <= limits.MAX_NAME_CHARACTERS for key in counts.keys for name in key)
        assert (np.diff(counts.time * len(counts.keys) + counts.key) > 0).all()
        assert limits.EARLIEST_TIME <= counts.time[0] <= counts.time[-1] <= time.time() + limits.MAX_FUTURE_SECONDS
        assert NO_COUNT <= counts.count.min() <= counts.count.max() <= limits.MAX_COUNT
        assert counts.covered is None or counts.covered.max() <= WHOLE
        write_csv(counts_frame(counts), path)
        again = read_counts([path], Settings(), settings.load_stations())
        assert counts_frame(again).equals(counts_frame(counts))


def main() -> None:
    import atheris

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60)
    seconds = parser.parse_args().seconds
    with atheris.instrument_imports(include=["countstream"]):
        import countstream.streamer.readers  # noqa: F401
    warnings.simplefilter("error", RuntimeWarning)
    folder, book = Path(tempfile.mkdtemp(prefix="fuzz-reader-")), workbook()
    corpus = folder / "corpus"
    corpus.mkdir()
    for number, seed in enumerate(seeds(book)):
        (corpus / str(number)).write_bytes(seed + b"\0")
    options = [f"-max_total_time={seconds}", "-max_len=4096", "-timeout=20", f"-artifact_prefix={folder}/"]
    arguments = [sys.argv[0], str(corpus), *options, "-verbosity=0", "-print_final_stats=1"]
    atheris.Setup(arguments, lambda data: check(data, folder, book))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
