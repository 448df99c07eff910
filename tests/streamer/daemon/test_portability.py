"""Windows, as far as it can be imitated here: without the modules and calls that Python has only on Unix."""

import os
import subprocess
import sys

import pytest

from tools.rig.process import Process
from tools.rig.traffic import message

WITHOUT_UNIX = """
import asyncio, os, signal, sys

sys.modules.update(dict.fromkeys(["fcntl", "grp", "pty", "pwd", "resource", "syslog", "termios", "tty"]))
for name in ("fork", "getuid", "geteuid", "killpg", "nice", "sched_getaffinity", "setsid", "O_TMPFILE"):
    delattr(os, name)
for name in ("SIGALRM", "SIGHUP", "SIGKILL", "SIGPIPE", "SIGQUIT", "SIGUSR1", "alarm", "setitimer"):
    delattr(signal, name)
del asyncio.SelectorEventLoop.add_signal_handler  # which leaves the one that raises NotImplementedError


def open_no_folder(path, *arguments, open=os.open, **options):
    if os.path.isdir(path):
        raise PermissionError(13, "Permission denied")
    return open(path, *arguments, **options)


os.open = open_no_folder
"""
COMMANDS = """
import importlib, pkgutil, sys
import countstream
from countstream.streamer.cli.main import main

assert sys.modules["fcntl"] is None
for module in pkgutil.walk_packages(countstream.__path__, "countstream."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
for command in sys.argv[1:]:
    assert main(command.split()) == 0, command
"""


@pytest.fixture
def without_unix(tmp_path):
    (site := tmp_path / "site").mkdir()
    (site / "sitecustomize.py").write_text(WITHOUT_UNIX)
    return {"PYTHONPATH": os.pathsep.join([str(site), *filter(None, [os.environ.get("PYTHONPATH")])])}


def test_every_module_imports_and_the_commands_that_keep_state_run(without_unix, tmp_path):
    (tmp_path / "counts.ndjson").write_bytes(b"\n".join(message("a", hour, 50 + hour % 24) for hour in range(400)))
    daemon = Process(tmp_path / "daemon")
    daemon.environment |= without_unix
    with daemon:
        commands = [
            f"send counts.ndjson --url {daemon.wait_until_ready().url}",
            "backup --state daemon/state --out copy",
            "stats --state copy --out statistics",
            "bootstrap counts.ndjson --state trained",
            "replay counts.ndjson --out replayed",
        ]
        subprocess.run(
            [sys.executable, "-c", COMMANDS, *commands], cwd=tmp_path, env=os.environ | without_unix, check=True
        )
        assert daemon.stop() == 0
    assert daemon.events()[-1]["event"] == "stopped"
