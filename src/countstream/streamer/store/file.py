"""A partition's records in a SQLite file: one table of keys and values, with a checksum for each record."""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Literal, NamedTuple

from countstream.streamer.contract.errors import FatalError
from countstream.streamer.store.records import (
    FORMAT,
    HEAD,
    Changes,
    DamagedError,
    Digest,
    Head,
    check_format,
    checksum,
    decode_head,
)

APPLICATION_ID = int.from_bytes(b"CNTS")
IDLE_LOG_BYTES = 16 * 2**20  # the write-ahead log shrinks to this after a large commit

_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE records (key TEXT PRIMARY KEY, checksum INTEGER NOT NULL, value BLOB NOT NULL);
CREATE TABLE bookmark (only INTEGER PRIMARY KEY CHECK (only = 0), first INTEGER NOT NULL, head INTEGER NOT NULL);
COMMIT;
"""
_FLUSH_THE_DRIVE = "PRAGMA fullfsync = ON"  # on macOS, a plain sync leaves the data in the drive's cache
_AFTER_EVERY_KEY = "\U0010ffff"
_NO_LOG = {sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN}
_DISK_FAULTS = {
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_BUSY,
}


class Bookmark(NamedTuple):
    """The position in Kafka's changelog up to which this file has its records."""

    first: int  # the changelog's first offset, when it was last known to be complete
    head: int  # the offset of the head record that the file has


class StateFile:
    """An open state file, for one thread at a time. Every failure is a FatalError that says what to do.

    It is opened in one of four roles:

    original  The only copy of the state. Each commit is synced to disk.
    copy      A cache of Kafka's changelog, which may lose its last commits to a power cut.
    reader    A read-only view of the commit that was the last when the file was opened.
    memory    Starts empty, and never touches its path.
    """

    def __init__(self, path: Path, role: Literal["original", "copy", "reader", "memory"]) -> None:
        self.path = path
        if role == "memory":
            self._db = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
            self._db.executescript(_SCHEMA)
            return
        with self._explaining_errors():
            if role != "reader" and not path.exists():
                _create(path)
            try:
                self._open(role, "mode=ro" if role == "reader" else "mode=rw")
            except sqlite3.OperationalError as error:
                # SQLite wants a write-ahead log beside the file, which a reader may not be allowed to create. If there
                # is no log, no daemon is running, and the file alone has everything.
                if role != "reader" or _code(error) not in _NO_LOG or path.with_name(f"{path.name}-wal").exists():
                    raise
                self._open(role, "immutable=1")

    def _open(self, role: str, mode: str) -> None:
        location = self.path.resolve().as_uri().removeprefix("file://")
        # SQLite's URIs cannot name a network share's host
        location = location if location.startswith("/") else f"//{location}"
        self._db = sqlite3.connect(f"file://{location}?{mode}", uri=True, isolation_level=None, check_same_thread=False)
        try:
            self._prepare(role)
        except BaseException:
            self._db.close()
            raise

    def _prepare(self, role: str) -> None:
        if role == "reader":
            self._db.execute("BEGIN")
        # To SQLite an emptied file is a new database, which here would be a silent fresh start.
        if self._db.execute("PRAGMA application_id").fetchone() != (APPLICATION_ID,):
            raise DamagedError("it is empty, or not countstream's")
        check_format(self._db.execute("PRAGMA user_version").fetchone()[0])
        if role != "reader":
            self._db.execute(_FLUSH_THE_DRIVE)
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute(f"PRAGMA synchronous = {'FULL' if role == 'original' else 'NORMAL'}")
            self._db.execute(f"PRAGMA journal_size_limit = {IDLE_LOG_BYTES}")

    def close(self) -> None:
        """Close the file, and drop whatever was not committed."""
        self._db.close()

    def head(self) -> Head | None:
        values = [value for _, value in self.read(HEAD)]
        with self._explaining_errors():
            return decode_head(values[0]) if values else None

    def read(self, prefix: str = "") -> Iterator[tuple[str, bytes]]:
        """Yield the records whose keys have this prefix, sorted by key. Each is checked against its checksum."""
        query = "SELECT key, checksum, value FROM records WHERE key >= ? AND key < ? ORDER BY key"
        with self._explaining_errors():
            for key, expected, value in self._db.execute(query, (prefix, prefix + _AFTER_EVERY_KEY)):
                if not (isinstance(key, str) and isinstance(value, bytes) and checksum(key, value) == expected):
                    raise DamagedError(f"the record {key!r} fails its checksum")
                yield key, value

    def keys(self, prefix: str = "") -> list[str]:
        query = "SELECT key FROM records WHERE key >= ? AND key < ?"
        with self._explaining_errors():
            return [key for (key,) in self._db.execute(query, (prefix, prefix + _AFTER_EVERY_KEY))]

    def checksums(self, keys: Iterable[str]) -> list[int]:
        """Return the checksums of those of these records that exist."""
        with self._explaining_errors():
            query = "SELECT checksum FROM records WHERE key = ?"
            return [found for key in keys for (found,) in self._db.execute(query, (key,))]

    def matches_digest(self) -> bool:
        """Tell whether the records match the digest in the head. A file with no records passes too."""
        head = self.head()
        with self._explaining_errors():
            query = "SELECT count(*), coalesce(sum(checksum), 0) FROM records WHERE key != ?"
            return Digest(*self._db.execute(query, (HEAD,)).fetchone()) == (head.digest if head else Digest())

    def check(self) -> None:
        if not self.matches_digest():
            with self._explaining_errors():
                raise DamagedError("records are missing or left over")

    def bookmark(self) -> Bookmark | None:
        with self._explaining_errors():
            row = self._db.execute("SELECT first, head FROM bookmark").fetchone()
        return Bookmark(*row) if row else None

    def stage(self, changes: Changes) -> None:
        """Write changes into the open transaction. This connection sees them at once, and others after `commit`."""
        deleted = [(key,) for key, value in changes.items() if value is None]
        written = [(key, checksum(key, value), value) for key, value in changes.items() if value is not None]
        with self._writing():
            self._db.executemany("DELETE FROM records WHERE key = ?", deleted)
            self._db.executemany("INSERT OR REPLACE INTO records VALUES (?, ?, ?)", written)

    def stage_delete_all(self) -> None:
        with self._writing():
            self._db.execute("DELETE FROM records")

    def commit(self, bookmark: Bookmark | None = None) -> None:
        with self._writing():
            if bookmark is not None:
                self._db.execute("INSERT OR REPLACE INTO bookmark VALUES (0, ?, ?)", bookmark)
            self._db.commit()

    def roll_back(self) -> None:
        with self._explaining_errors():
            self._db.rollback()

    def copy_to(self, path: Path, draft: Path | None = None) -> None:
        """Copy the state to a single file. It is written as `draft`, and renamed to `path` once it is complete."""
        with self._explaining_errors(path), _draft(path, draft) as copy:
            self._db.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._explaining_errors():
            if not self._db.in_transaction:
                self._db.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def _explaining_errors(self, path: Path | None = None) -> Iterator[None]:
        """Turn the errors of SQLite and the system into ones that tell the operator what to do."""
        try:
            yield
        except (sqlite3.DatabaseError, OSError, DamagedError, UnicodeDecodeError) as error:
            if isinstance(error, OSError) or _code(error) in _DISK_FAULTS:
                raise FatalError(
                    f"cannot use {path or self.path} ({error}): free some space or mend the disk or its permissions, "
                    "then start again; nothing that was committed is lost"
                ) from error
            raise DamagedError(
                f"{self.path} is damaged ({error}): put a backup in its place, or remove it and its -wal file "
                "to rebuild it from Kafka's changelog or, without Kafka, to start afresh"
            ) from error


def _code(error: Exception) -> int:
    """Return SQLite's primary result code, or 0 for an error of another kind."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _create(path: Path) -> None:
    for leftover in (f"{path.name}-wal", f"{path.name}-shm"):
        path.with_name(leftover).unlink(missing_ok=True)
    with _draft(path) as database:
        database.executescript(_SCHEMA)


@contextmanager
def _draft(path: Path, draft: Path | None = None) -> Iterator[sqlite3.Connection]:
    """Write a database under a temporary name, then rename it and sync its folder."""
    draft = draft or path.with_suffix(".draft")
    draft.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft, isolation_level=None)) as database:
        database.execute(_FLUSH_THE_DRIVE)
        yield database
    draft.replace(path)
    with suppress(PermissionError):  # Windows cannot open a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
