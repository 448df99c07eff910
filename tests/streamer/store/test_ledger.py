import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest

from benchmarks.network import simulate
from countstream.streamer.contract.counts import HOUR, Counts, Mark, Reported, SeriesKey
from countstream.streamer.contract.errors import FatalError, InputError
from countstream.streamer.contract.stations import Station, Stations
from countstream.streamer.pipeline import COUNTS_PER_REFIT, Rules, Tick
from countstream.streamer.settings import Settings
from countstream.streamer.store import ledger as ledger_module
from countstream.streamer.store import read_engines
from countstream.streamer.store.file import StateFile
from countstream.streamer.store.folder import back_up, locked, partition_path
from countstream.streamer.store.journal import Published, read_rules, read_stretches, write_entry
from countstream.streamer.store.ledger import Ledger
from countstream.streamer.store.records import FORMAT, JOURNAL, MAX_RECORD_BYTES, DamagedError, decode_head
from countstream.streamer.wire.incoming import decode
from tests.streamer.store.keeping import Keeper
from tools.rig.traffic import START, Undisturbed, contents, traffic

MESSAGES = traffic(["a", "b", "c"], 1200)
PARTS = traffic(["a", "b", "c", "d"], 300, parts=True)
RULES = Rules.of(Settings(), Stations())


def commit(folder, messages, *, checkpoint=False, rules=RULES):
    """Open the state, commit once and close it, as a process that is then killed."""
    with closing(StateFile(partition_path(folder, 0), "original")) as file:
        ledger = Ledger(file, rules, partitions=1)
        assert ledger.to_republish is None
        for step in decode(messages, Stations(), int(time.time())).steps:
            ledger.apply(step.input)
        ledger.save(ledger.prepare_commit(None, {}, checkpoint=checkpoint))
        return ledger


def stored(folder, settings=RULES.settings):
    (engine,) = read_engines(folder, settings, Stations())
    return contents(engine)


def tamper(folder, statement):
    with closing(sqlite3.connect(partition_path(folder, 0))) as database, database:
        database.execute(statement)


@pytest.mark.parametrize(("seed", "messages"), list(enumerate([MESSAGES] * 3 + [PARTS] * 2)), ids=lambda _: "")
def test_any_mix_of_journal_and_checkpoints_restores_the_undisturbed_engine(tmp_path, seed, messages):
    random = np.random.default_rng(seed)
    for part in np.split(np.array(messages, object), np.sort(random.integers(len(messages), size=12))):
        commit(tmp_path, list(part), checkpoint=random.random() < 0.3)
    assert stored(tmp_path) == contents(Undisturbed.of(messages).engine)


@pytest.mark.parametrize("newcomer", [("0000", "bikes"), ("0001", "bikes"), ("new", "all")], ids="/".join)
def test_a_kill_after_a_network_outage_changes_no_alarm(tmp_path, newcomer):
    """One station stays silent. A replay joins the batches, so it must not know of the later series too soon."""
    network, outage = simulate(8, 270, categories=2), 240
    network.counts[outage : outage + 10], network.counts[outage:, :2] = -1, -1
    counts = network.stream()
    later = Counts([SeriesKey(*newcomer)], np.zeros(1, np.int32), counts.time[-1:], counts.count[-1:])
    with closing(Keeper(tmp_path)) as keeper:
        keeper.apply(Reported.of(network.stream(0, outage - 24)))
        keeper.commit(checkpoint=True)
        for batch in (network.stream(outage - 24), later):
            keeper.apply(Reported.of(batch))
            keeper.commit()
        assert keeper.ledger.entries == 2
        assert {alarm.kind for alarm in keeper.alarms.values()} >= {"network", "silent"}
        assert keeper.reopen() is None
        assert {alarm.id: alarm for alarm in keeper.engine.alarms()} == keeper.alarms


def test_the_rules_that_a_journal_records_have_the_calendar_spelt_out():
    rules = Rules.of(Settings(zeros_omitted=True, quiet_hours=3), Stations("Europe/Zurich", "CH"))
    recorded = read_rules(write_entry(0, [Tick(START)], rules, Published()).items())
    assert recorded == rules
    assert recorded.stations.clocks["Europe/Zurich"].changes
    assert recorded.stations.regions["CH"].holidays


def test_a_journal_is_replayed_under_the_settings_it_was_written_with(tmp_path):
    commit(tmp_path, MESSAGES)
    assert stored(tmp_path, Settings(max_series=1)) == contents(Undisturbed.of(MESSAGES).engine)


def test_an_entry_of_any_size_is_kept_in_records_that_kafka_takes():
    random = np.random.default_rng(0)
    keys = [SeriesKey(random.bytes(100).hex(), "all") for _ in range(20_000)]
    rows = random.permutation(len(keys)).astype(np.int32)
    counts = Reported.of(Counts(keys, rows, START + HOUR * random.integers(10**5, size=len(keys)), rows - 1))
    mark = Mark("a", None, START, START + HOUR, "faulty", "loop cut")
    rules = Rules(RULES.settings, Stations("Europe/Zurich", "CH", {"a": Station(latitude=47.4)}))
    records = write_entry(0, [counts, Tick(START), mark], rules, Published())
    assert len(records) > 1
    assert max(map(len, records.values())) <= MAX_RECORD_BYTES
    recorded, [(_, [read, *others], _)] = read_rules(sorted(records.items())), read_stretches(sorted(records.items()))
    assert (recorded, others, read.keys) == (rules, [Tick(START), mark], keys)
    np.testing.assert_array_equal([read.key, read.time, read.value], [counts.key, counts.time, counts.value])


@pytest.mark.parametrize("silent", [0, 39])
def test_a_journal_is_bounded_by_the_work_that_it_stands_for(tmp_path, silent):
    """Few counts may stand for much work: the refits of young series, or the fills of silent ones."""
    network, work = simulate(40, 8 * 168), []
    network.counts[4 * 168 :, :silent] = -1
    with closing(Keeper(tmp_path)) as keeper:
        for hour in range(0, 8 * 168, 12):
            output = keeper.apply(Reported.of(network.stream(hour, hour + 12)))
            keeper.commit()
            work = [*work, (len(output.estimates), len(output.refits))] if keeper.ledger.entries else []
            assert sum(estimates + COUNTS_PER_REFIT * refits for estimates, refits in work) < 40 * 672


def test_a_long_journal_is_replayed_a_stretch_at_a_time():
    hours = Reported.of(simulate(10, 168).stream(0, 1))
    entries = [write_entry(number, [hours], RULES, Published(estimates=4990)) for number in range(40)]
    stretches = list(read_stretches(record for entry in entries for record in entry.items()))
    assert [(stretch.entries, *map(len, stretch.inputs)) for stretch in stretches] == [(4, 40)] * 10


def test_the_state_stops_growing_once_the_history_is_full(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger_module, "JOURNAL_COUNTS_AT_LEAST", 0)
    rules = Rules.of(Settings(history_days=120), Stations())
    messages, sizes = traffic(["a"], 540 * 24), []
    for start in range(0, len(messages), 400):
        assert commit(tmp_path, messages[start : start + 400], rules=rules).entries <= 1
        sizes.append(partition_path(tmp_path, 0).stat().st_size)
    assert sizes[-1] <= 1.25 * sizes[len(sizes) // 3]


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE records SET value = zeroblob(length(value)) WHERE key = (SELECT max(key) FROM records)",
        f"DELETE FROM records WHERE key LIKE '{JOURNAL}%'",
        "DELETE FROM records WHERE key = 'head'",
        "DROP TABLE records",
    ],
)
def test_changed_or_lost_records_are_noticed(tmp_path, statement):
    commit(tmp_path, MESSAGES[:500], checkpoint=True)
    commit(tmp_path, MESSAGES[500:600])
    tamper(tmp_path, statement)
    with pytest.raises(DamagedError, match=r"partition-0\.sqlite is damaged.*backup"):
        commit(tmp_path, [])
    with pytest.raises(DamagedError):
        back_up(tmp_path, tmp_path / "backup")


@pytest.mark.parametrize("kept_bytes", [0, 50, 6000])
def test_a_file_cut_short_is_never_taken_for_a_new_one(tmp_path, kept_bytes):
    commit(tmp_path, MESSAGES[:500], checkpoint=True)
    path = partition_path(tmp_path, 0)
    path.write_bytes(path.read_bytes()[:kept_bytes])
    with pytest.raises(DamagedError):
        commit(tmp_path, [])


def test_a_newer_format_is_refused_and_not_called_damage(tmp_path):
    commit(tmp_path, MESSAGES[:10])
    tamper(tmp_path, f"PRAGMA user_version = {FORMAT + 1}")
    for read in (lambda: commit(tmp_path, []), lambda: decode_head(b'{"format": %d}' % (FORMAT + 1))):
        with pytest.raises(FatalError, match="from a newer countstream") as caught:
            read()
        assert not isinstance(caught.value, DamagedError)


def test_a_folder_has_one_writer_and_any_number_of_readers(tmp_path):
    with locked(tmp_path):
        commit(tmp_path, MESSAGES[:100])
        with pytest.raises(FatalError, match="is in use by process"), locked(tmp_path):
            pass
        assert stored(tmp_path)["estimates"]


def test_reading_a_folder_without_state_says_so(tmp_path):
    with pytest.raises(InputError, match="holds no state"):
        stored(tmp_path / "nothing")
