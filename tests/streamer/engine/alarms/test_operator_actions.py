"""What marks, acknowledgements and the erasure of a station do to alarms."""

import numpy as np
import pytest

from countstream.streamer.contract.counts import Acknowledgement
from tests.streamer.engine.alarms import test_manager
from tests.streamer.engine.driving import DAY, WEEK, at, driven
from tests.streamer.engine.test_marking import FAULT, open_alarms, own_alarms, run_until, town


def test_an_acknowledgement_lasts_until_the_severity_rises():
    network, truth = town(10)
    network.counts[FAULT:, 0] = truth[FAULT:, 0] // 3
    driver = run_until(network, FAULT + 2 * DAY)
    (alarm,) = open_alarms(driver)
    (acknowledged,) = driver.engine.acknowledge(Acknowledgement(alarm.id, "depot", "A van is coming.")).alarms
    assert (acknowledged.id, acknowledged.end, acknowledged.revision, acknowledged.severity) == (
        alarm.id,
        None,
        alarm.revision + 1,
        "info",
    )
    assert (acknowledged.acknowledged, acknowledged.acknowledged_by, acknowledged.acknowledged_note) == (
        True,
        "depot",
        "A van is coming.",
    )
    assert not driver.engine.acknowledge(Acknowledgement(alarm.id, "depot", "A van is coming.")).alarms
    driver.restart()
    assert open_alarms(driver) == [acknowledged]

    driver.feed(network.stream(FAULT + 2 * DAY, FAULT + 5 * DAY))
    (risen,) = open_alarms(driver)
    assert (risen.id, risen.severity, risen.acknowledged, risen.acknowledged_by) == (alarm.id, "warning", False, None)
    driver.engine.acknowledge(Acknowledgement(alarm.id))
    driver.feed(network.stream(FAULT + 5 * DAY, FAULT + WEEK))
    assert open_alarms(driver)[0].acknowledged


def test_only_an_open_alarm_can_be_acknowledged():
    network, _ = town(10)
    network.counts[FAULT : FAULT + DAY, 0] = -1
    driver = run_until(network, FAULT + WEEK)
    (closed,) = own_alarms(driver, "silent")
    for name, reason in ((closed.id, "closed already"), ("nonsense", "no alarm with that id")):
        output = driver.engine.acknowledge(Acknowledgement(name))
        assert not output.alarms and reason in output.rejections[0].reason


def faulty_counts(kind, truth):
    wrong = {"zeros": 0 * truth, "stuck": 0 * truth + 77, "shift": truth // 3, "clock": np.roll(truth, 2)}
    return wrong[kind][FAULT:]


@pytest.mark.parametrize("end", [None, FAULT + 10 * DAY])
@pytest.mark.parametrize("kind", ["zeros", "stuck", "shift", "clock"])
def test_a_genuine_mark_closes_an_alarm_at_once_and_leaves_its_history(kind, end):
    network, truth = town(13)
    network.counts[FAULT:, 0] = faulty_counts(kind, truth[:, 0])
    now = FAULT + 10 * DAY
    driver = run_until(network, now)
    (alarm,) = open_alarms(driver)
    driver.mark("0000", (alarm.start - at(0)) // 3600, end, "genuine")
    assert not open_alarms(driver)
    driver.feed(network.stream(now))
    (closed,) = [each for each in own_alarms(driver) if each.id == alarm.id]
    assert (closed.start, closed.end) == (alarm.start, at(now)) and "A mark has overruled" in closed.message
    later = [each for each in own_alarms(driver) if each.raised >= at(now)]
    assert all(each.start >= at(now) for each in later) and not (later and end is None)
    assert not driver.latest(0, FAULT + DAY, now)["suspect"].any()


@pytest.mark.parametrize("kind", ["zeros", "stuck", "shift"])
def test_clearing_a_genuine_mark_brings_the_alarm_back(kind):
    network, truth = town(10)
    network.counts[FAULT:, 0] = faulty_counts(kind, truth[:, 0])
    driver = run_until(network, FAULT + WEEK)
    driver.mark("0000", FAULT, None, "genuine")
    driver.mark("0000", FAULT, None, "clear")
    assert [alarm.kind for alarm in open_alarms(driver)] == [kind] and len(own_alarms(driver, kind)) == 1


def test_zeros_that_are_marked_as_faulty_still_need_a_visit():
    network, _ = town(10)
    network.counts[FAULT:, 0] = 0
    driver = run_until(network, FAULT + WEEK)
    before = open_alarms(driver)
    driver.mark("0000", FAULT, None, "faulty")
    assert open_alarms(driver) == before != []


def test_marking_a_closed_side_genuine_leaves_its_alarm_as_it_is():
    driver = test_manager.with_a_closed_side(5)
    (alarm,) = driver.alarms("zeros")
    assert "other categories have gained" in alarm.message
    driver.mark("0000", test_manager.FAULT, None, "genuine", "lane 1")
    assert driver.alarms("zeros") == [alarm]


def test_a_closed_network_alarm_names_its_stations_until_they_are_erased():
    network = test_manager.town()
    network.counts[test_manager.FAULT : test_manager.FAULT + DAY, :6] = -1
    driver = driven(network)
    driver.restart()
    assert "0000" not in driver.published_alarms[0].message
    assert driver.alarms("network")[0].message.endswith(" It covered 0000, 0001, 0002, 0003, 0004, 0005.")
    (alarm,) = driver.mark("0001", 0, None, "erase").alarms
    assert alarm.message.endswith(" It covered 0000, 0002, 0003, 0004, 0005.")
