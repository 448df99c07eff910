"""The ways in which the chaos run hurts daemons and brokers."""

import os
import random
import signal
import time
from collections.abc import Callable

from tools.broker import Node
from tools.rig.cluster import Cluster
from tools.rig.flow import Output
from tools.rig.process import Process
from tools.rig.sabotage import STEPS
from tools.rig.topics import eventually

FROZEN_SECONDS = (1, 8)  # of a process, on both sides of its session's end
IN_A_COMMIT = (
    0.5  # the share of faults of brokers that strike at a chosen step, since the feed leaves daemons mostly idle
)
GIVE_UP_SECONDS = 120  # of waiting for the output to come back while a broker is away


class Deployment:
    """Two or three processes on Kafka."""

    def __init__(self, running: list[Process], spare: list[Process], dice: random.Random) -> None:
        self._running, self._spare = running, spare
        self._dice = dice

    def failures(self) -> list[Callable[[], None]]:
        return [self.kill, self.kill_in_a_commit, self.freeze_in_a_commit, self.wipe_disk, self.join_or_leave]

    def kill(self) -> None:
        victim = self._dice.choice(self._running)
        victim.kill()
        victim.start()

    def kill_in_a_commit(self, step: str | None = None) -> None:
        victim = self.strike_in_a_commit(signal.SIGKILL, step=step)
        victim.wait()
        victim.start()

    def kill_after_the_changelog(self) -> None:
        self.kill_in_a_commit("begun")

    def freeze_in_a_commit(self) -> None:
        victim = self.strike_in_a_commit(signal.SIGSTOP)
        time.sleep(self._dice.uniform(*FROZEN_SECONDS))
        victim.popen.send_signal(signal.SIGCONT)

    def wipe_disk(self) -> None:
        victim = self._dice.choice(self._running)
        victim.kill()
        victim.wipe()
        victim.start()

    def join_or_leave(self) -> None:
        if self._spare:
            self._running.append(self._spare.pop().start())
        else:
            self.settle()
            self._spare.append(self._running.pop(self._dice.randrange(len(self._running))))
            if status := self._spare[0].stop():
                raise RuntimeError(f"SIGTERM gave exit status {status}")

    def pause(self) -> None:
        """Every other failure strikes while the group is still recovering from the last."""
        if self._dice.random() < 0.5:
            self.settle()
        time.sleep(self._dice.uniform(0.1, 1.5))
        for process in self._running:
            process.check_running()

    def settle(self) -> None:
        eventually(lambda: all(process.is_ready() for process in self._running), "every daemon to be ready", every=0.25)

    def all_say(self, reason: bytes) -> bool:
        return all(reason in process.request("/readyz")[1] for process in self._running)

    def has_caught_up(self, sent: dict[int, list[bytes]]) -> bool:
        """As the daemons tell it, since without transactions they commit no offsets."""
        lags = {name: lag for process in self._running for name, lag in process.metrics().items()}
        return all(lags.get(f"consumer_lag {partition}") == 0 for partition in sent)

    def finish(self, is_done: Callable[[], bool]) -> None:
        eventually(is_done, "the last commits")
        for process in self._running:
            process.wait_until_ready().stop()

    def strike_in_a_commit(self, effect: signal.Signals, victim: int | None = None, step: str | None = None) -> Process:
        """Gives the process that sent the signal, to itself unless the id of another is given."""
        self.settle()
        process = self._dice.choice(self._running)
        process.set_trap(step or self._dice.choice(STEPS), effect, victim)
        eventually(process.has_sprung_trap, "a commit")
        return process


class BrokerFaults:
    """Each lasts until the output flows without the broker, and gives the longest stall, even on its return."""

    def __init__(self, cluster: Cluster, deployment: Deployment, output: Output, dice: random.Random) -> None:
        self._deployment = deployment
        self._cluster = cluster
        self._output = output
        self._dice = dice

    def failures(self) -> list[Callable[[], float]]:
        return [self.kill_broker, self.freeze_broker, self.wipe_broker]

    def kill_broker(self) -> float:
        return self._strike(signal.SIGKILL, Node.kill)

    def freeze_broker(self) -> float:
        """As if cut off or powered off: its connections stay open, and nothing answers."""
        return self._strike(signal.SIGSTOP, lambda node: os.kill(node.pid, signal.SIGCONT))

    def wipe_broker(self) -> float:
        return self._strike(signal.SIGKILL, Node.wipe)

    def _strike(self, effect: signal.Signals, mend: Callable[[Node], None]) -> float:
        victim = self._dice.choice(self._cluster.brokers)
        if self._dice.random() < IN_A_COMMIT:
            self._deployment.strike_in_a_commit(effect, victim.pid)
        else:
            os.kill(victim.pid, effect)
        struck = time.time()
        self._await_output()
        mend(victim)
        self._cluster.complete()
        self._await_output()
        return self._output.longest_stall(struck)

    def _await_output(self) -> None:
        since = time.time()
        eventually(lambda: self._output.has_flowed_since(since) or time.time() > since + GIVE_UP_SECONDS)
