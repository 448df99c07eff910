import io
import re
import shlex
import subprocess
import sys

import pytest

from countstream.streamer.cli import read
from countstream.streamer.cli.main import build_parsers, main
from countstream.streamer.contract.errors import FatalError, InputError
from tests.streamer.readers.reading import hours, table

COMMAND = [sys.executable, "-m", "countstream"]


def test_help_imports_nothing_slow():
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pydantic" in imported
    assert not imported & {"numba", "polars", "scipy", "aiohttp", "aiokafka", "holidays"}
    assert done.stdout.index("serve ") < done.stdout.index("demo ") < done.stdout.index("read ")


@pytest.mark.parametrize("name", build_parsers()[1])
def test_the_help_of_each_command_has_an_example_that_parses(name, capsys):
    assert main([name, "--help"]) == 0
    examples = re.findall(rf"(?m)^  countstream ({name}\b.*)", capsys.readouterr().out)
    assert examples
    for example in examples:
        build_parsers()[0].parse_args(shlex.split(example))


def test_a_secret_has_no_flag(capsys):
    assert main(["serve", "--help"]) == 0
    flags = capsys.readouterr().out.split()
    assert "--token-file" in flags
    assert "--token" not in flags


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["read", "a.csv", "--timzone=UTC"], "did you mean --timezone?"),
        (["read"], "see `countstream read --help`"),
        (["reed"], "invalid choice"),
        (["read", "nowhere.csv"], "nowhere.csv: cannot be read"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(argv, message, capsys):
    assert main(argv) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (InputError("bad\ninput"), 2, "countstream: bad input\n"),
        (FatalError("no broker"), 1, "countstream: no broker\n"),
        (OSError(28, "No space left", "out.csv"), 1, "countstream: out.csv: No space left\n"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_failures_have_no_traceback(error, status, said, monkeypatch, capsys):
    def fail(*_):
        raise error

    monkeypatch.setattr(read, "run", fail)
    assert main(["read", "a.csv"]) == status
    assert capsys.readouterr().err == said


def test_read_prints_utc_and_stops_quietly_at_a_closed_pipe(tmp_path):
    path = tmp_path / "quay.csv"
    path.write_text(table("time,count", [(hour, 5) for hour in hours(9000, "2020-01-01T01:00")[:-5]]))
    arguments = [*COMMAND, "read", path, "--timezone", "Etc/GMT-1"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "station,category,time,count\n"
        assert process.stdout.readline() == "quay,all,2020-01-01T00:00:00Z,5\n"
        process.stdout.close()
        assert "Error" not in process.stderr.read()
    assert process.returncode == 0


def test_letters_that_the_output_cannot_encode_are_escaped(tmp_path, monkeypatch):
    counts, flows = tmp_path / "counts.csv", tmp_path / "flows.csv"
    rows = [f"Łódź,2024-05-{day}T{hour:02}:00Z,{100 + 10 * hour + day}\n" for day in (13, 14, 15) for hour in range(24)]
    counts.write_text("station,time,count\n" + "".join(rows), "utf-8")
    flows.write_text("station,flow\nŁódź,5000\n", "utf-8")
    printed = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed, "cp1252"))
    assert main(["compare", str(counts), "--flows", str(flows)]) == 0
    assert r"\u0141ód\u017a" in printed.getvalue().decode("cp1252")
