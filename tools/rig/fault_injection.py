"""Runs `countstream` with traps at those steps of a transaction that a random kill would seldom hit.

    python -m tools.rig.fault_injection TRAP_FILE on|off serve ...

Write a step and a signal into the file, such as "sent SIGKILL". At that step of the next transaction the process
deletes the file and sends the signal to itself, or to the process whose id follows. With "off" its producers use no
transactions. While a file named "patient" lies beside the trap, no wait for a broker has a time limit. The file
"pauses" gets a line for each pause that a broker asks for, with the time at which it ends.
"""

import asyncio
import os
import signal
import sys
import time
from pathlib import Path

from aiokafka import AIOKafkaProducer

from countstream.streamer.cli.main import main
from countstream.streamer.kafka import clients, login
from countstream.streamer.kafka.connections import Connections

STEPS = (
    "begun",  # the changelog's records are written, and no estimates yet
    "sent",  # everything is written, and nothing committed
    "committed",  # Kafka has the commit, and the state file does not
)


def trapped_producer(trap: Path, *, transactions: bool) -> type[AIOKafkaProducer]:
    def armed(step: str) -> bool:
        return trap.exists() and trap.read_text().startswith(step)

    def spring(step: str) -> None:
        if armed(step):
            _, name, *other = trap.read_text().split()
            trap.unlink()
            os.kill(int(other[0]) if other else os.getpid(), signal.Signals[name])

    class Producer(AIOKafkaProducer):
        def __init__(self, *, transactional_id: str | None, **options) -> None:
            super().__init__(transactional_id=transactional_id if transactions else None, **options)

        async def send_batch(self, batch, topic, *, partition):
            if topic.endswith("estimates") and armed("begun"):
                await self.flush()
                spring("begun")
            return await super().send_batch(batch, topic, partition=partition)

        async def begin_transaction(self) -> None:
            if transactions:
                await super().begin_transaction()

        async def send_offsets_to_transaction(self, offsets, group_id) -> None:
            if transactions:
                await super().send_offsets_to_transaction(offsets, group_id)

        async def commit_transaction(self) -> None:
            spring("sent")
            if transactions:
                await super().commit_transaction()
            spring("committed")

    return Producer


def lift_time_limits(flag: Path) -> None:
    """Remove the time limits while the flag file exists.

    A daemon that needs a timeout to get past a fault then hangs, which shows on a machine of any speed.
    """
    deadline = Connections.deadline

    class Connection(login.Connection):
        def send(self, request, expect_response=True):
            usual = self._request_timeout
            self._request_timeout = None if flag.exists() else usual
            try:
                return super().send(request, expect_response)
            finally:
                self._request_timeout = usual

    login.Connection = Connection
    Connections.deadline = lambda connections: asyncio.timeout(None) if flag.exists() else deadline(connections)


def record_pauses(path: Path) -> None:
    class Connection(login.Connection):
        async def _note_throttle(self, answer):
            response = await super()._note_throttle(answer)
            if seconds := login.throttle_seconds(response):
                with path.open("a") as file:
                    file.write(f"{time.time() + seconds}\n")
            return response

    login.Connection = Connection


if __name__ == "__main__":
    trap_file, switch, *arguments = sys.argv[1:]
    clients.AIOKafkaProducer = trapped_producer(Path(trap_file), transactions=switch == "on")
    lift_time_limits(Path(trap_file).with_name("patient"))
    record_pauses(Path(trap_file).with_name("pauses"))
    sys.exit(main(arguments))
