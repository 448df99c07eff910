"""The state folder, which has a SQLite file for each partition and a lock: locking it, reading it and backing it up."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import filelock

from countstream.streamer.contract.errors import FatalError, InputError
from countstream.streamer.contract.stations import Stations
from countstream.streamer.engine.engine import Engine
from countstream.streamer.pipeline import Rules
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.ledger import Ledger
from countstream.streamer.store.metadata import stored_calendar, with_stored_calendar

_FILE_NAME = re.compile(r"partition-(\d+)\.sqlite", re.ASCII)


def partition_path(folder: Path, partition: int) -> Path:
    return folder / f"partition-{partition}.sqlite"


def partitions_in(folder: Path) -> list[int]:
    return sorted(int(found[1]) for path in folder.glob("*.sqlite") if (found := _FILE_NAME.fullmatch(path.name)))


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder, and keep other writers out of it. The system releases the lock however the process ends."""
    holder = folder / "lock.pid"  # Windows lets nobody else read a locked file
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(folder / "lock", timeout=0, thread_local=False))
            holder.write_bytes(b"%d\n" % os.getpid())
            stack.callback(holder.unlink, missing_ok=True)
        except filelock.Timeout:
            process = "another process"
            with suppress(OSError, ValueError):
                process = f"process {int(holder.read_bytes())}"
            raise FatalError(f"{folder} is in use by {process}: give each process its own --state") from None
        except OSError as error:
            raise FatalError(f"cannot keep state in {folder} ({error.strerror}): choose another --state") from error
        yield


def set_aside(path: Path) -> Path:
    """Rename a damaged file, so that it can be examined but is never opened again."""
    return path.replace(path.with_suffix(".damaged"))


def read_engines(folder: Path, settings: EngineSettings, stations: Stations) -> Iterator[Engine]:
    """Yield each partition's engine as of its last commit. This only reads, and a daemon may be running."""
    for file in _readers(folder):
        yield Ledger(
            file, Rules.of(settings, with_stored_calendar(stations, stored_calendar(file))), partitions=1
        ).engine


def read_calendar(folder: Path, stations: Stations) -> Stations:
    """Return the given stations, with whatever they leave out filled in from the stored calendar."""
    for file in _readers(folder):
        stations = with_stored_calendar(stations, stored_calendar(file))
    return stations


def back_up(folder: Path, backup: Path) -> list[Path]:
    """Copy each partition as of its last commit, checking every record. A daemon may be running."""
    if partitions_in(backup):
        raise InputError(f"{backup} holds state already: name a new folder")
    copies = []
    for file in _readers(folder):
        file.check()
        for _ in file.read():
            pass
        with locked(backup):
            copies.append(backup / file.path.name)
            file.copy_to(copies[-1])
    return copies


def _readers(folder: Path) -> Iterator[StateFile]:
    if not (partitions := partitions_in(folder)):
        raise InputError(f"{folder} holds no state: name the folder that `serve` was given with --state")
    for partition in partitions:
        with closing(StateFile(partition_path(folder, partition), "reader")) as file:
            yield file
