"""The state of a Python estimator: a partition's records, held in memory, and the one file that they are saved to.

The file is a partition's SQLite file with one more record, `estimator`, so it shares that format's migrations.
"""

import errno
import os
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec

from countstream.streamer.contract.errors import FatalError, InputError
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.records import Changes, DamagedError

ESTIMATOR = "estimator"


class Saved(msgspec.Struct, frozen=True):
    """What an estimator stores besides its calendar. A daemon would take this from its settings."""

    settings: dict[str, object]
    library: str  # the data frame library that the latest input came in


def estimator_record(saved: Saved) -> Changes:
    return {ESTIMATOR: msgspec.json.encode(saved)}


def empty_state() -> StateFile:
    return StateFile(Path("the estimator's state"), "memory")


def save_state(state: StateFile, path: Path) -> None:
    """Write the state to a file atomically, so that an earlier file stays until then. Raises OSError."""
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path.parent))
    with TemporaryDirectory(dir=path.parent, prefix=".writing-") as scratch:
        try:
            state.copy_to(path, draft=Path(scratch, "draft"))
        except FatalError as error:
            raise OSError(f"cannot write {path}: {error.__cause__}") from error


def load_state(path: Path) -> tuple[StateFile, Saved]:
    """Read and check every record. Raises OSError, or InputError if the file is not one that this version can use."""
    path.open("rb").close()  # Python says better than SQLite why a file cannot be opened.
    try:
        with closing(StateFile(path, "reader")) as file:
            file.check()
            records = dict(file.read())
    except DamagedError as error:
        raise InputError(f"{path} is damaged, or is not a saved estimator: {error.__cause__}") from error
    except FatalError as error:
        raise InputError(f"{path}: {error}") from error
    if ESTIMATOR not in records:
        raise InputError(f"{path} was not written by Estimator.save; the commands read a daemon's state with --state")
    state = empty_state()
    state.stage(dict(records))
    state.commit()
    return state, msgspec.json.decode(records[ESTIMATOR], type=Saved)
