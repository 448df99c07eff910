"""Reading a text as a file, with a result that is easy to compare."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from countstream.streamer.contract.counts import WHOLE
from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.stations import Place
from countstream.streamer.readers import read_files
from countstream.streamer.settings import load_settings


@dataclass
class Result:
    rows: list[tuple[str, str, str, int]]  # station, category, a UTC time like "2024-05-13T10:00", count
    report: str
    incomplete: list[tuple[str, int, int]]  # the time, the count and the minutes that it covers
    places: dict[str, Place]

    @property
    def counts(self) -> list[int]:
        return [row[3] for row in self.rows]

    @property
    def times(self) -> list[str]:
        return [row[2] for row in self.rows]

    @property
    def totals(self) -> dict[tuple[str, str], int]:
        totals: dict[tuple[str, str], int] = {}
        for station, category, _, count in self.rows:
            totals[station, category] = totals.get((station, category), 0) + max(count, 0)
        return totals


@dataclass
class Reader:
    folder: Path
    capsys: pytest.CaptureFixture[str]

    def __call__(self, content: str | bytes, name: str = "site.csv", **flags: object) -> Result:
        return self.files([self.write(content, name)], **flags)

    def write(self, content: str | bytes, name: str) -> Path:
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def files(self, paths: list[Path | str], **flags: object) -> Result:
        settings = load_settings({"timezone": "UTC"} | flags, environment={})
        counts, places = read_files(paths, settings, settings.load_stations())
        rows = [
            (*counts.keys[key], f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M}", count)
            for key, time, count in zip(counts.key.tolist(), counts.time.tolist(), counts.count.tolist(), strict=True)
        ]
        covered = [WHOLE] * len(rows) if counts.covered is None else counts.covered.tolist()
        whole = [row for row, minutes in zip(rows, covered, strict=True) if minutes == WHOLE]
        incomplete = [(*row[2:], minutes) for row, minutes in zip(rows, covered, strict=True) if minutes != WHOLE]
        return Result(whole, self.capsys.readouterr().err, incomplete, places)

    def refusal(self, content: str | bytes, name: str = "site.csv", **flags: object) -> str:
        with pytest.raises(InputError) as caught:
            self(content, name, **flags)
        assert name in str(caught.value)
        return str(caught.value)


def moments(number: int, start: str = "2024-05-13T00:00", minutes: int = 60) -> list[datetime]:
    return [datetime.fromisoformat(start) + timedelta(minutes=minutes * step) for step in range(number)]


def hours(number: int, start: str = "2024-05-13T00:00") -> list[str]:
    return [f"{moment:%Y-%m-%dT%H:%M}" for moment in moments(number, start)]


def table(header: str, rows: object, separator: str = ",") -> str:
    return "".join(f"{line}\n" for line in [header, *(separator.join(map(str, row)) for row in rows)])


def traffic(step: int, seed: int = 0) -> int:
    """A count that differs from hour to hour and from seed to seed."""
    return (step * 37 + seed * 101) ** 2 % 389 + 1
