"""Runs `countstream serve` as a process of its own, which a test can stop, freeze and kill."""

import json
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from http.client import HTTPException
from pathlib import Path
from typing import Self
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from tools.broker import HOST, free_port
from tools.rig.topics import PATIENCE_SECONDS, eventually

ROOT = Path(__file__).parents[2]


def samples(metrics: bytes) -> dict[str, float]:
    """Parse metrics. A key is the name without its prefix, then the labels' values: "counts_total accepted"."""
    return {
        " ".join([sample.name.removeprefix("countstream_"), *sample.labels.values()]): sample.value
        for family in text_string_to_metric_families(metrics.decode())
        for sample in family.samples
    }


class Process:
    """A daemon whose state, log and trap file (see `fault_injection.py`) stay in `folder` between starts."""

    def __init__(self, folder: Path, settings: Mapping[str, object] = {}, *, transactions: bool = True) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.state, self.log, self._trap = folder / "state", folder / "log", folder / "trap"
        self.environment = {f"COUNTSTREAM_{key.upper()}": str(value) for key, value in settings.items()}
        switch = "on" if transactions else "off"
        self._command = [sys.executable, "-m", "tools.rig.fault_injection", self._trap, switch]
        self.popen: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> Self:
        address = f"{HOST}:{free_port()}"
        self.url = f"http://{address}"
        self._trap.unlink(missing_ok=True)
        command = [*self._command, "serve", "--state", self.state, "--listen", address]
        with self.log.open("ab") as log:
            self.popen = subprocess.Popen(command, cwd=ROOT, env=os.environ | self.environment, stderr=log)
        return self

    def is_running(self) -> bool:
        return self.popen is not None and self.popen.poll() is None

    def check_running(self) -> None:
        if not self.is_running():
            last_lines = [line[:400] for line in self.log.read_text().splitlines()[-40:]]
            raise RuntimeError("\n".join([f"the daemon has ended with status {self.popen.returncode}:", *last_lines]))

    def is_ready(self) -> bool:
        self.check_running()
        return self.request("/readyz")[0] == 200

    def wait_until_ready(self) -> Self:
        eventually(self.is_ready, f"readiness; see {self.log}")
        return self

    def kill(self) -> None:
        if self.popen is not None:
            self.popen.kill()
            self.popen.wait()

    def stop(self) -> int:
        self.popen.terminate()
        return self.wait()

    def wait(self) -> int:
        return self.popen.wait(PATIENCE_SECONDS)

    def wipe(self) -> None:
        shutil.rmtree(self.state, ignore_errors=True)

    def set_trap(self, step: str, effect: signal.Signals, victim: int | None = None) -> None:
        draft = self._trap.with_suffix(".draft")
        draft.write_text(f"{step} {effect.name} {victim or ''}")
        draft.rename(self._trap)

    def set_patience(self, *, endless: bool) -> None:
        """Turn the time limits of the daemon's waits for a broker off or on."""
        flag = self._trap.with_name("patient")
        if endless:
            flag.touch()
        else:
            flag.unlink(missing_ok=True)

    def paused_until(self) -> float:
        """Return the time at which the last pause that a broker has asked of the daemon ends, or 0."""
        pauses = self._trap.with_name("pauses")
        return max(map(float, pauses.read_text().split() if pauses.exists() else []), default=0)

    def has_sprung_trap(self) -> bool:
        return not self._trap.exists()

    def request(self, path: str, messages: Sequence[bytes] | None = None) -> tuple[int | None, bytes]:
        """Get a path, or post messages to it. Return the status, which is None if there was no answer, and the body."""
        body = None if messages is None else b"\n".join(messages)
        try:
            with build_opener(ProxyHandler({})).open(self.url + path, body, PATIENCE_SECONDS) as response:
                return response.status, response.read()
        except HTTPError as error:
            with error:
                return error.code, error.read()
        except (OSError, HTTPException):
            return None, b""

    def metrics(self) -> dict[str, float]:
        return samples(self.request("/metrics")[1])

    def events(self) -> list[dict]:
        return [json.loads(line) for line in self.log.read_text().splitlines(keepends=True) if line.endswith("}\n")]
