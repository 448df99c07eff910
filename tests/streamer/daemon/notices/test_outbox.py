"""Which changes of alarms make a notice, with the time given by the test."""

import json
from dataclasses import replace

import pytest

from countstream.streamer.contract.counts import HOUR
from countstream.streamer.contract.results import Alarm, Erased, Output
from countstream.streamer.contract.stations import Stations
from countstream.streamer.daemon.notices import outbox
from countstream.streamer.daemon.notices.outbox import NoticeOutbox
from countstream.streamer.pipeline import Pipeline, Rules
from countstream.streamer.settings import Settings
from countstream.streamer.store.metadata import stored_notices
from countstream.streamer.wire.incoming import decode
from tests.streamer.daemon.notices.live_feed import NOW, WEEK, counts, with_dead_counter

START = (NOW + 1) * HOUR
ALARM = Alarm("a1", "Q", "all", "silent", "warning", START - 5 * HOUR, None, START - HOUR, "No counts. Check it.")
CLOSED = replace(ALARM, end=START, revision=1)


class Records(dict):
    """Committed records, which are read as those of a state file are."""

    def commit(self, changes):
        for key, value in changes.items():
            self.pop(key, None) if value is None else self.update({key: value})

    def read(self, prefix):
        return [(key, value) for key, value in self.items() if key.startswith(prefix)]


class Scripted:
    """An outbox beside an engine on a live feed whose alarms the test chooses. Each commit takes a minute."""

    time = START

    def __init__(self, receivers=("mail", "chat"), **settings):
        self.alarms, self.records, self.now = {}, Records(), float(START)
        self.outbox = NoticeOutbox(Settings(**settings), receivers)

    def open_alarms(self):
        return [alarm for alarm in self.alarms.values() if alarm.end is None]

    def commit(self, *alarms, seconds=60, erased=(), republished=False):
        self.now += seconds
        self.alarms |= {alarm.id: alarm for alarm in alarms}
        output = Output(alarms=list(alarms), erased=[Erased(station, {}, []) for station in erased])
        self.records.commit(self.outbox.update(self, [output], self.now, republished=republished))

    def restart(self, receivers=("mail", "chat")):
        self.outbox = NoticeOutbox(Settings(), receivers)
        self.outbox.load(stored_notices(self.records), self, self.now)

    def send(self, receiver="mail"):
        self.outbox.note_sent(receiver, pending := self.outbox.pending(receiver))
        return [notice.change for notice in pending]


@pytest.fixture
def told():
    script = Scripted()
    script.commit(ALARM)
    assert script.send() == script.send("chat") == ["opened"]
    return script


def test_other_words_an_acknowledgement_and_a_new_revision_make_no_notice(told):
    for change in ({"message": "Other words."}, {"acknowledged": True, "acknowledged_by": "Ada"}, {"revision": 99}):
        told.commit(replace(ALARM, **change))
        assert told.send() == []


def test_a_rise_an_end_and_a_return_are_each_told_once(told):
    worse = replace(ALARM, severity="critical")
    for alarm, change in ((worse, "worse"), (replace(worse, end=START), "over"), (worse, "reopened")):
        told.commit(alarm)
        assert (told.send(), told.send()) == ([change], [])


def test_nothing_is_kept_once_everybody_knows_that_it_is_over(told):
    told.commit(replace(CLOSED, message="No counts. A mark has overturned this."))
    assert [notice.ending for notice in told.outbox.pending("mail")] == ["A mark has overturned this."]
    told.send()
    told.commit()
    assert told.records
    told.send("chat")
    told.commit()
    assert not told.records
    assert not told.outbox.is_unsaved


def test_an_alarm_below_the_least_severity_is_told_only_if_it_rises_to_it():
    script, other = Scripted(notify_severity="critical"), replace(ALARM, id="a2")
    script.commit(ALARM, other)
    script.commit(replace(CLOSED, id=other.id))
    assert script.send() == []
    script.commit(replace(ALARM, severity="critical"))
    assert script.send() == ["opened"]


def test_an_alarm_that_was_acknowledged_before_its_notice_is_not_told():
    (script := Scripted()).commit(replace(ALARM, acknowledged=True))
    assert script.send() == []


@pytest.mark.parametrize(("seconds", "change"), [(29, []), (30, ["over"])])
def test_an_alarm_that_ends_unsent_stays_pending_unless_it_never_became_due(seconds, change):
    (script := Scripted()).commit(ALARM)
    script.commit(CLOSED, seconds=seconds)
    assert script.send() == change


def test_a_change_that_comes_while_a_message_is_on_its_way_stays_pending():
    (script := Scripted()).commit(ALARM)
    on_its_way = script.outbox.pending("mail")
    script.commit(CLOSED)
    script.outbox.note_sent("mail", on_its_way)
    assert [(notice.change, notice.aware) for notice in script.outbox.pending("mail")] == [("over", {"mail"})]


def test_a_restart_repeats_only_what_no_commit_has_recorded_as_sent():
    (script := Scripted()).commit(ALARM)
    script.send("mail")
    assert script.outbox.is_unsaved
    script.commit()
    script.send("chat")
    script.restart(["mail", "chat", "added"])
    assert [script.send(receiver) for receiver in ("mail", "chat", "added")] == [[], ["opened"], ["opened"]]


def test_alarms_that_were_open_before_there_was_a_receiver_ask_for_a_commit():
    (script := Scripted(receivers=[])).commit(ALARM)
    assert not script.records
    script.restart()
    assert script.outbox.is_unsaved
    script.commit()
    assert script.send() == ["opened"]


def test_an_upgrade_that_gives_a_fault_another_id_makes_no_notice(told):
    successor = replace(ALARM, id="a2", start=ALARM.start - HOUR)
    told.commit(CLOSED, successor, replace(CLOSED, id="old", station="Z"), republished=True)
    assert told.send() == []
    told.commit(replace(successor, end=START))
    assert told.send() == ["over"]


def test_nothing_stays_pending_or_stored_of_an_erased_station():
    (script := Scripted()).commit(ALARM, replace(ALARM, id="a2"), other := replace(ALARM, id="a3", station="Z"))
    script.commit(CLOSED)
    script.alarms = {other.id: other}
    script.commit(erased=["Q"])
    assert [notice.alarm for notice in script.outbox.pending("mail")] == [other]
    assert list(script.records) == ["notice/a3"]


def test_a_dead_receiver_keeps_every_open_alarm_pending_but_only_the_latest_closed_ones(monkeypatch, caplog):
    monkeypatch.setattr(outbox, "MAX_CLOSED_NOTICES", 3)
    (script := Scripted()).commit(ALARM)
    for number in range(10):
        script.commit(replace(ALARM, id=str(number)))
        script.commit(replace(CLOSED, id=str(number)))
    assert set(script.records) == {"notice/a1", "notice/7", "notice/8", "notice/9"}
    assert "were dropped" in caplog.text


def news_of(*uploads):
    """Return the notices for a real engine's alarms, with a commit of a hundred messages each minute."""
    pipeline = Pipeline(Rules.of(Settings(), Stations()))
    notices, now, raised = NoticeOutbox(Settings(), ["mail"]), START, set()
    for messages in uploads:
        for first in range(0, len(messages), 100):
            steps = decode(messages[first : first + 100], Stations(), START).steps
            outputs, now = [pipeline.run(step.input) for step in steps], now + 60
            raised |= {alarm.station for output in outputs for alarm in output.alarms if alarm.severity != "info"}
            notices.update(pipeline.engine, outputs, now)
    return [(notice.alarm.station, notice.change) for notice in notices.pending("mail")], raised


def test_of_an_archive_that_catches_up_only_what_is_still_open_is_told():
    assert news_of(with_dead_counter()) == ([("Q", "opened")], {"Q", "Z"})


def test_a_fault_of_weeks_is_told_once_when_the_archive_catches_up():
    assert news_of(counts("ABQ", range(-6 * WEEK, 1), {"Q": range(-2 * WEEK, 1)})) == ([("Q", "opened")], {"Q"})


def test_an_alarm_that_is_open_at_the_end_of_an_old_archive_makes_no_notice():
    archive = counts("ABQ", range(-6 * WEEK, -WEEK), {"Q": range(-WEEK - 12, 0)})
    assert news_of(archive) == ([], {"Q"})


def test_a_backfill_beside_a_live_feed_makes_no_notice_even_if_it_stops_in_a_fault():
    backfill = counts("Z", range(-9 * WEEK, -3 * WEEK), {"Z": {*range(-5 * WEEK, -5 * WEEK + 60), *range(-520, 0)}})
    assert news_of(counts("ABC", range(-WEEK, -10)), backfill, counts("ABC", range(-10, 1))) == ([], {"Z"})


@pytest.mark.parametrize(("hour", "change"), [(0, [("A", "over")]), (-30, [])])
def test_an_impossible_count_is_told_if_it_is_fresh_although_its_alarm_is_never_open(hour, change):
    (true,) = counts("A", range(hour, hour + 1))
    impossible = json.dumps(json.loads(true) | {"count": 99_999}).encode()
    messages = [impossible if message == true else message for message in counts("ABC", range(-4 * WEEK, 1))]
    assert news_of(messages) == (change, {"A"})


def test_old_faults_that_come_late_for_a_live_counter_make_no_notice():
    late = counts("A", range(-6 * WEEK, -WEEK), {"A": range(-3 * WEEK, -3 * WEEK + 60)})
    assert news_of(counts("ABC", range(-WEEK, 1)), late) == ([], {"A"})
