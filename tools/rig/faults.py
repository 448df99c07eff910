"""The faults that the chaos run injects into daemons and brokers."""

import os
import random
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tools.broker import Node
from tools.rig.admin import quota
from tools.rig.cluster import Cluster
from tools.rig.fault_injection import STEPS
from tools.rig.flow import Output
from tools.rig.process import Process
from tools.rig.topics import eventually

FROZEN_SECONDS = (1, 8)  # how long a process is frozen: sometimes shorter than its session, and sometimes longer
IN_A_COMMIT = 0.5  # the share of brokers' faults that strike at a chosen step, as daemons are mostly idle
THROTTLED_SECONDS = (2, 5)
# No client can keep to this share of a broker's time, so every answer is throttled, and no fetch brings anything.
# The bytes of the ten seconds before a quota count too, so one that follows a restore also brings a long pause.
QUOTA = {"request_percentage": 0.001, "consumer_byte_rate": 1_000_000, "producer_byte_rate": 100_000}
DAEMON_IDLE_SECONDS, RELAY_IDLE_SECONDS = 1, 2  # after which a daemon closes a connection, and a relay drops it


class Deployment:
    """Two or three daemons on Kafka, and the faults that can be injected into them."""

    def __init__(self, running: list[Process], spare: list[Process], rng: random.Random) -> None:
        self._running, self._spare = running, spare
        self._rng = rng

    def failures(self) -> list[Callable[[], None]]:
        return [self.kill, self.kill_in_a_commit, self.freeze_in_a_commit, self.wipe_disk, self.join_or_leave]

    def kill(self) -> None:
        victim = self._rng.choice(self._running)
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
        time.sleep(self._rng.uniform(*FROZEN_SECONDS))
        victim.popen.send_signal(signal.SIGCONT)

    def wipe_disk(self) -> None:
        victim = self._rng.choice(self._running)
        victim.kill()
        victim.wipe()
        victim.start()

    def join_or_leave(self) -> None:
        if self._spare:
            self._running.append(self._spare.pop().start())
        else:
            self.settle()
            self._spare.append(self._running.pop(self._rng.randrange(len(self._running))))
            if status := self._spare[0].stop():
                raise RuntimeError(f"SIGTERM gave exit status {status}")

    def pause(self) -> None:
        """Wait between two faults. Half of the time the group is still recovering when the next one comes."""
        if self._rng.random() < 0.5:
            self.settle()
        time.sleep(self._rng.uniform(0.1, 1.5))
        self.check_running()

    def check_running(self) -> None:
        for process in self._running:
            process.check_running()

    def settle(self) -> None:
        eventually(lambda: all(process.is_ready() for process in self._running), "every daemon to be ready", every=0.25)

    def all_say(self, reason: bytes) -> bool:
        return all(reason in process.request("/readyz")[1] for process in self._running)

    def paused_until(self) -> float:
        return max(process.paused_until() for process in self._running)

    @contextmanager
    def without_time_limits(self) -> Iterator[None]:
        for process in self._running:
            process.set_patience(endless=True)
        try:
            yield
        finally:
            for process in self._running:
                process.set_patience(endless=False)

    def has_caught_up(self, sent: dict[int, list[bytes]]) -> bool:
        """Tell whether the daemons' metrics show no lag.

        Without transactions they commit no offsets that would show it.
        """
        lags = {name: lag for process in self._running for name, lag in process.metrics().items()}
        return all(lags.get(f"consumer_lag {partition}") == 0 for partition in sent)

    def finish(self, is_done: Callable[[], bool]) -> None:
        eventually(is_done, "the last commits")
        for process in self._running:
            process.wait_until_ready().stop()

    def strike_in_a_commit(self, effect: signal.Signals, victim: int | None = None, step: str | None = None) -> Process:
        """Make a daemon send a signal during a commit, to itself or to the process `victim`. Return that daemon."""
        self.settle()
        process = self._rng.choice(self._running)
        process.set_trap(step or self._rng.choice(STEPS), effect, victim)
        eventually(process.has_sprung_trap, "a commit")
        return process


class BrokerFaults:
    """The faults of brokers. Each returns the longest stall of the output, in seconds.

    A broker stays away until the output flows without it. Meanwhile the daemons have no time limits, so they must learn
    of the fault from the other brokers, and cannot wait it out.
    """

    def __init__(
        self,
        cluster: Cluster,
        deployment: Deployment,
        output: Output,
        rng: random.Random,
        pause_feed: threading.Lock,
    ) -> None:
        self._pause_feed = pause_feed
        self._deployment = deployment
        self._cluster = cluster
        self._output = output
        self._rng = rng

    def failures(self) -> list[Callable[[], float]]:
        return [self.kill_broker, self.freeze_broker, self.wipe_broker, self.impose_quota, self.drop_idle_connections]

    def kill_broker(self) -> float:
        return self._strike(signal.SIGKILL, Node.kill)

    def freeze_broker(self) -> float:
        """Stop a broker as if it were cut off or powered off: its connections stay open, and nothing answers."""
        return self._strike(signal.SIGSTOP, lambda node: os.kill(node.pid, signal.SIGCONT))

    def wipe_broker(self) -> float:
        return self._strike(signal.SIGKILL, Node.wipe)

    def impose_quota(self) -> float:
        """The stall is timed from when the quota is lifted and the pauses that the brokers asked for are over."""
        with quota(self._cluster.address, **QUOTA):
            eventually(lambda: self._deployment.paused_until() > time.time(), "a daemon to be throttled")
            time.sleep(self._rng.uniform(*THROTTLED_SECONDS))
        eventually(lambda: self._deployment.paused_until() < time.time(), "the end of the pauses")
        return self._stall_from_now()

    def drop_idle_connections(self) -> float:
        """The counts pause, and the relays forget the connections that carry nothing meanwhile."""
        self._deployment.settle()
        with self._deployment.without_time_limits():
            with self._pause_feed:
                eventually(self._output.topics.is_consumed, "the last commits before the pause")
                time.sleep(RELAY_IDLE_SECONDS + 0.5)
                for relay in self._cluster.relays:
                    relay.drop_idle(RELAY_IDLE_SECONDS)
            return self._stall_from_now()

    def _stall_from_now(self) -> float:
        now = time.time()
        self._await_output()
        return self._output.longest_stall(now)

    def _strike(self, effect: signal.Signals, mend: Callable[[Node], None]) -> float:
        victim = self._rng.choice(self._cluster.brokers)
        with self._deployment.without_time_limits():
            if self._rng.random() < IN_A_COMMIT:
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
        eventually(lambda: self._deployment.check_running() or self._output.has_flowed_since(since), "the output")
