"""The chaos test: injects random faults into a deployment, and checks that its output is that of an undisturbed one.

Counts flow all the while. The seed fixes the counts and the order of the faults, though not their timing.
"""

import argparse
import itertools
import random
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from countstream.streamer.contract.stations import Stations
from countstream.streamer.settings import Settings
from countstream.streamer.store import read_engines
from tools.broker import Broker, missing_tools
from tools.rig.cluster import BROKERS, Cluster
from tools.rig.faults import DAEMON_IDLE_SECONDS, BrokerFaults, Deployment
from tools.rig.flow import FEED_HOURS, PARTITIONS, STATIONS_PER_PARTITION, Output, feeding
from tools.rig.process import Process
from tools.rig.topics import IMPATIENT, Topics, differences, eventually
from tools.rig.traffic import Undisturbed, contents, daily_forecasts, traffic

LONGEST_STALL_SECONDS = 30
MAX_FAILURES = 1000
EMBEDDED_KILLS = 50  # the most kills of an embedded daemon in one run
HOURS_PER_KILL = 700
POSTED_MESSAGES = 60
FORECAST_HOURS = 24

Failure = Callable[[], float | None]  # injects a fault; one of a broker returns how long it stalled the output


@contextmanager
def deployed(
    topics: Topics, folder: Path, rng: random.Random, *, transactions: bool = True, relayed_address: str | None = None
) -> Iterator[Deployment]:
    """Start two daemons, with a third in reserve.

    One always reaches the brokers directly, since a relay would hide that a broker refuses connections.
    """
    settings = topics.settings | {"partitions": PARTITIONS, "session_seconds": 3, "forecast_hours": FORECAST_HOURS}
    relayed = {"kafka": relayed_address, "kafka_idle_seconds": DAEMON_IDLE_SECONDS} if relayed_address else {}
    processes = [
        Process(folder / name, settings | own, transactions=transactions)
        for name, own in {"a": relayed, "b": {}, "c": relayed}.items()
    ]
    with ExitStack() as stack:
        for process in processes:
            stack.callback(process.kill)
        yield Deployment([process.start() for process in processes[:2]], processes[2:], rng)


def on_three_brokers(
    folder: Path, failures: int, seed: int, only: Sequence[str] = (), stall_limit: float = LONGEST_STALL_SECONDS
) -> list[str]:
    """Run the test on three brokers, and return the problems found. The daemons start while only one broker is up."""
    rng = random.Random(seed)
    with Cluster() as cluster:
        cluster.brokers[0].launch()
        topics = Topics(cluster.address, IMPATIENT)
        with deployed(topics, folder, rng, relayed_address=cluster.relayed_address) as deployment:
            cluster.brokers[0].start()
            eventually(lambda: deployment.all_say(b"waiting for more brokers") or topics.replicas(), "the daemons")
            cluster.complete()
            deployment.settle()
            replicas = topics.replicas()
            problems = [f"{topic} has {found} replicas" for topic, found in replicas.items() if found != BROKERS]
            with Output(topics) as output, feeding(topics, seed, failures) as pause_feed:
                kinds = deployment.failures() + BrokerFaults(cluster, deployment, output, rng, pause_feed).failures()
                kinds = [kind for kind in kinds if not only or kind.__name__ in only]
                problems += _inject(deployment, _shuffled(kinds, failures, rng), stall_limit)
            deployment.finish(topics.is_consumed)
        return problems + _audit(topics)


def without_transactions(address: str, folder: Path, failures: int, seed: int) -> list[str]:
    """Run the test with transactions turned off, and return the problems. This shows that the audit can find some."""
    rng, topics = random.Random(seed), Topics(address)
    topics.create("counts", PARTITIONS)
    with deployed(topics, folder, rng, transactions=False) as deployment:
        with feeding(topics, seed, failures, head_start=FEED_HOURS):
            # The other failures mostly leave a torn changelog, which the daemon refuses.
            _inject(deployment, [deployment.kill_after_the_changelog] * failures, LONGEST_STALL_SECONDS)
        deployment.finish(lambda: deployment.has_caught_up(topics.sent))
    return _audit(topics)


def _shuffled(kinds: Sequence[Failure], failures: int, rng: random.Random) -> list[Failure]:
    """Plan this many failures in random order, with every kind once before any comes again."""
    return list(itertools.chain(*(rng.sample(kinds, len(kinds)) for _ in range(failures))))[:failures]


def _inject(deployment: Deployment, plan: Sequence[Failure], stall_limit: float) -> list[str]:
    stalls = defaultdict(list)
    for number, failure in enumerate(plan, 1):
        deployment.pause()
        print(f"{time.strftime('%X')} {number:4} {failure.__name__}", end="", flush=True)
        if (stall := failure()) is not None:
            stalls[failure.__name__].append(stall)
        print("" if stall is None else f": {stall:.1f} s without output", flush=True)
    deployment.pause()
    print("Kafka:", ", ".join(f"{times} {failure.__name__}" for failure, times in Counter(plan).items()))
    for kind, seconds in stalls.items():
        print(
            f"{kind}: output stalled for a median of {statistics.median(seconds):.1f} s, at most {max(seconds):.1f} s"
        )
    too_long = {kind: max(seconds) for kind, seconds in stalls.items() if max(seconds) > stall_limit}
    return [f"{kind} stalled the output for {seconds:.0f} s" for kind, seconds in too_long.items()]


def _audit(topics: Topics) -> list[str]:
    written, committed = (len(topics.read("estimates", level)) for level in ("read_uncommitted", "read_committed"))
    print(f"{sum(map(len, topics.sent.values())):,} messages sent")
    print(f"{committed:,} estimates committed, and {written - committed:,} more aborted")
    published = topics.read("forecasts")
    print(f"{len(published):,} forecasts committed")
    expected = [record for sent in topics.sent.values() for record in daily_forecasts(sent, FORECAST_HOURS)]
    return topics.audit() + differences("forecasts", published, expected)


def embedded(folder: Path, failures: int, seed: int) -> list[str]:
    """Kill an embedded daemon again and again, and return the problems found.

    A batch is posted again only if it was not acknowledged and is not in the state.
    """
    rng = random.Random(seed)
    messages = traffic(
        [f"0-{n}" for n in range(STATIONS_PER_PARTITION)], HOURS_PER_KILL * (failures + 1), seed, parts=True
    )
    acknowledged = 0

    def post(process: Process) -> None:
        nonlocal acknowledged
        while batch := messages[acknowledged : acknowledged + POSTED_MESSAGES]:
            if process.request("/counts", batch)[0] != 200:
                return
            acknowledged += len(batch)

    process = Process(folder / "embedded")
    for number in range(1, failures + 1):
        with ThreadPoolExecutor(1) as thread, process:
            process.wait_until_ready()
            thread.submit(post, process)
            time.sleep(rng.uniform(0.05, 0.6))
        (engine,) = read_engines(process.state, Settings(), Stations())
        if contents(engine) != contents(Undisturbed.of(messages[:acknowledged]).engine):
            acknowledged += POSTED_MESSAGES  # the batch in flight may have been committed, but only whole
            if contents(engine) != contents(Undisturbed.of(messages[:acknowledged]).engine):
                return [f"after kill {number} the state is not that of the acknowledged messages"]
    print(f"Embedded: {failures} kills; {acknowledged:,} messages")
    return [] if acknowledged else ["nothing was ever acknowledged"]


def main() -> int | str:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--failures", type=int, default=210, choices=range(1, MAX_FAILURES + 1), metavar="N")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=["kafka", "embedded"])
    parser.add_argument(
        "--kind", action="append", default=[], help="on Kafka, only this failure, such as freeze_broker"
    )
    parser.add_argument(
        "--stall-limit",
        type=float,
        default=LONGEST_STALL_SECONDS,
        metavar="SECONDS",
        help="for the output after a broker's fault; inf on a machine that is slow or busy",
    )
    parser.add_argument("--no-transactions", action="store_true", help="to see the check fail")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for the daemons' logs and state")
    args = parser.parse_args()
    if args.only != "embedded" and (reason := missing_tools()):
        return reason
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    problems = []
    with tempfile.TemporaryDirectory(prefix="chaos-") as scratch:
        folder = (args.keep or Path(scratch)).resolve()
        if args.no_transactions:
            with Broker() as broker:
                problems += without_transactions(broker.address, folder, args.failures, args.seed)
        elif args.only != "embedded":
            problems += on_three_brokers(folder, args.failures, args.seed, args.kind, args.stall_limit)
        if args.only != "kafka" and not args.no_transactions:
            problems += embedded(folder, min(args.failures, EMBEDDED_KILLS), args.seed)
    print(*problems or ["Exact: every revision once, with the values of an undisturbed run."], sep="\n")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
