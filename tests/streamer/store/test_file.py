import os
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from countstream.streamer.contract.errors import FatalError
from countstream.streamer.store.file import StateFile

NOBODY = 65534


@contextmanager
def only_reading(folder):
    """Permissions do not stop root, so it becomes somebody else meanwhile."""
    user = os.geteuid()
    folder.chmod(0o555)
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)
        folder.chmod(0o755)


@pytest.mark.parametrize("running", [False, True])
def test_state_is_read_without_the_right_to_write_beside_it(running):
    with tempfile.TemporaryDirectory() as folder, closing(StateFile(Path(folder, "a.sqlite"), "original")) as file:
        file.stage({"key": b"value"})
        file.commit()
        if not running:
            file.close()
        with only_reading(Path(folder)):
            with closing(StateFile(file.path, "reader")) as reader:
                assert list(reader.read()) == [("key", b"value")]
            with pytest.raises(FatalError, match="permissions"):
                StateFile(Path(folder, "b.sqlite"), "original")


def test_a_commit_asks_macos_to_flush_the_drive(tmp_path):
    with closing(StateFile(tmp_path / "a.sqlite", "original")) as file:
        assert file._db.execute("PRAGMA fullfsync").fetchone() == (1,)
