"""Runs a real Apache Kafka broker on loopback, for `make kafka`, the tests, the chaos run and the benchmarks.

Each broker starts with no data. Maven fetches Kafka once, into the user's cache folder.
"""

import argparse
import base64
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from filelock import FileLock

KAFKA_VERSION = "4.1.1"
START_SECONDS = 180
HOST = "127.0.0.1"
SMALL_JVM = (  # starts quickly, on little memory
    *("-Xms256m", "-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"),
    *("-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"),
)
FAST_JVM = ("-Xmx1g", "-XX:+UseSerialGC")

_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_POM = f"""<project>
  <modelVersion>4.0.0</modelVersion><groupId>local</groupId><artifactId>broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{KAFKA_VERSION}</version>
    </dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
  </dependencies>
</project>"""
_SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 4000,  # a killed broker cannot register again any sooner
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 16 * 2**20,
}


class BrokerError(RuntimeError):
    pass


def missing_tools() -> str | None:
    """Say why no broker can run on this machine, or return None if one can."""
    missing = [tool for tool in ("java", "mvn") if shutil.which(tool) is None]
    if missing:
        return f"Kafka needs Java 17 and Maven, and there is no {' or '.join(missing)} on the PATH"
    return None


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def fetch_jars() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "countstream"
    jars = cache / f"kafka-{KAFKA_VERSION}"
    cache.mkdir(parents=True, exist_ok=True)
    with FileLock(cache / "lock"):
        if not jars.exists():
            with tempfile.TemporaryDirectory(dir=cache) as draft:
                Path(draft, "pom.xml").write_text(_POM)
                _run("Maven could not fetch Kafka", ["mvn", "-q", "-B", _COPY_JARS, "-DoutputDirectory=jars"], draft)
                Path(draft, "jars").rename(jars)
    return jars


def listeners(ports: Mapping[str, int]) -> str:
    return ",".join(f"{name}://{HOST}:{port}" for name, port in ports.items())


def new_cluster_id() -> str:
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


class Node:
    """One process of a cluster, with a folder that lasts as long as the block."""

    def __init__(self, config: Mapping[str, object], cluster_id: str, jvm: Sequence[str] = SMALL_JVM) -> None:
        self._config = {"log.dirs": "data", "controller.listener.names": "CONTROLLER", **config}
        self._cluster_id = cluster_id
        self._java = ["java", *jvm, "-cp", f"{fetch_jars()}/*"]
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self._folder = Path(tempfile.mkdtemp(prefix="kafka-"))
        self.log = self._folder / "broker.log"
        lines = (f"{key}={value}\n" for key, value in self._config.items())
        (self._folder / "server.properties").write_text("".join(lines))
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        shutil.rmtree(self._folder)

    def format(self, *arguments: str) -> None:
        command = [
            "kafka.tools.StorageTool",
            "format",
            "--config=server.properties",
            f"--cluster-id={self._cluster_id}",
        ]
        _run("Kafka could not format its storage", [*self._java, *command, *arguments], self._folder)

    def wipe(self) -> None:
        """Kill the broker and give it an empty disk. Formatting a broker's disk writes only `meta.properties`."""
        self.kill()
        shutil.rmtree(data := self._folder / "data", ignore_errors=True)
        data.mkdir()
        identity = f"version=1\ncluster.id={self._cluster_id}\nnode.id={self._config['node.id']}\n"
        (data / "meta.properties").write_text(identity)

    def launch(self) -> None:
        """Start the process on its existing data, unless it is running. This does not wait until it is ready."""
        if self._process is None:
            with self.log.open("wb") as log:
                command = [*self._java, "kafka.Kafka", "server.properties"]
                self._process = subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log)

    def start(self) -> None:
        self.launch()
        give_up = time.monotonic() + START_SECONDS
        while b"Kafka Server started" not in (text := self.log.read_bytes()):
            if self._process.poll() is not None or time.monotonic() > give_up:
                causes = [line for line in text.decode().splitlines() if "Exception" in line or "ERROR" in line]
                raise BrokerError("\n".join([f"Kafka did not start on {self._config['listeners']}:", *causes[-3:]]))
            time.sleep(0.1)

    def check_running(self) -> None:
        """Raise if the process has ended, so that nobody waits for it. Kafka shuts down on SIGHUP, for example."""
        if (status := self._process.poll()) is not None:
            raise BrokerError(f"Kafka on {self._config['listeners']} has ended, with exit status {status}")

    @property
    def pid(self) -> int:
        return self._process.pid

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def wait(self) -> int:
        return self._process.wait()


class Broker(Node):
    """A one-node cluster. `secure` names the protocols of further listeners, each of which is given a port.

    With `relay_port` there is also a listener RELAYED, which advertises that port so that its clients use the relay.
    """

    def __init__(
        self,
        port: int | None = None,
        *,
        secure: Sequence[str] = (),
        config: Mapping[str, object] = {},
        scram: Sequence[str] = (),
        jvm: Sequence[str] = SMALL_JVM,
        relay_port: int | None = None,
    ) -> None:
        relayed = {"RELAYED": relay_port} if relay_port else {}
        others = (*secure, *relayed, "CONTROLLER")
        self.ports = {"PLAINTEXT": port or free_port()} | {name: free_port() for name in others}
        self.address = f"{HOST}:{self.ports['PLAINTEXT']}"
        self._scram = scram
        protocols = (f"{name}:{name if name in secure else 'PLAINTEXT'}" for name in self.ports)
        addresses = {
            "listeners": listeners(self.ports),
            "advertised.listeners": listeners(self.ports | relayed),
            "listener.security.protocol.map": ",".join(protocols),
            "controller.quorum.voters": f"1@{HOST}:{self.ports['CONTROLLER']}",
        }
        super().__init__({**_SINGLE_NODE, **addresses, **config}, new_cluster_id(), jvm)

    def __enter__(self) -> Self:
        super().__enter__()
        try:
            self.format(*(f"--add-scram={user}" for user in self._scram))
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self


def _run(failure: str, command: Sequence[str], folder: Path | str) -> None:
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if ended.returncode:
        raise BrokerError(f"{failure}:\n{(ended.stdout + ended.stderr)[-2000:]}")


def main() -> int | str:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    if reason := missing_tools():
        return reason
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Broker(port, jvm=FAST_JVM) as broker:
            print(
                f"Kafka {KAFKA_VERSION} is at {broker.address}, logging to {broker.log}. Ctrl-C stops it.", flush=True
            )
            return broker.wait()
    except BrokerError as error:
        return str(error)
    except KeyboardInterrupt:
        return 0


if __name__ == "__main__":
    sys.exit(main())
