"""What the page says: when it is empty, when it has sent something, and when the daemon does not answer."""

import json
import re
import shlex
import threading

import pytest
from playwright.sync_api import expect

from tests.streamer.web import town
from tests.streamer.web.sending import send_as_shown
from tools.rig.topics import eventually

TOKEN = "a token that is long enough"
FEW_SECONDS_MS = 5000


@pytest.fixture
def site(host):
    return host.serve(host.daemon(town.counts(range(48), town.SERIES[:1])))


def press(scope, name):
    scope.get_by_role("button", name=name).first.click()


def open_station(page, site):
    page.goto(f"{site.url}/#station={town.BRIDGE}")
    return page.get_by_role("dialog")


def stop_the_clock(page):
    """The page's timers then fire only when the test moves its clock."""
    page.clock.install(time=0)
    page.clock.pause_at(3600)


def scroll_to_the_foot(page):
    page.get_by_role("button", name="Erase station").scroll_into_view_if_needed()
    expect(page.get_by_role("link", name="countstream")).not_to_be_in_viewport()


def test_the_empty_pages_examples_work_and_leave_nothing_that_spoils_a_history(screen, host, tmp_path):
    site = host.serve(host.daemon())
    screen.goto(site.url)
    _, url, _, body = shlex.split(screen.get_by_text(re.compile("^curl")).inner_text())
    receipt = site.post(url.removeprefix(site.url), json.loads(body)).json
    assert (receipt["outcomes"]["accepted"], receipt["rejected"], site.every("/stations")) == (1, [], [])

    send_as_shown(screen, tmp_path)
    row = screen.get_by_role("row", name="Old bridge")
    expect(row).to_contain_text("ok")
    expect(row).not_to_contain_text("idle")
    assert [station["station"] for station in site.every("/stations")] == [town.BRIDGE]
    assert site.every("/estimates")[0]["time"] == town.time_of(0)


def test_a_mark_on_coming_hours_is_confirmed_in_view_and_the_confirmation_goes(screen, site):
    stop_the_clock(screen)
    dialog = open_station(screen, site)
    press(screen, "Mark hours")
    dialog.get_by_label("From").fill("2024-03-09T08:00")
    dialog.get_by_label("Until", exact=True).fill("2024-03-09T18:00")
    press(dialog, "Mark 10 hours faulty")
    confirmation = screen.get_by_text("Marked 10 hours faulty. The mark takes effect as they come.")
    expect(confirmation).to_be_visible()
    scroll_to_the_foot(screen)
    expect(confirmation).to_be_in_viewport(ratio=1)
    screen.clock.run_for(2 * FEW_SECONDS_MS)
    expect(confirmation).to_have_count(0)


def test_a_problem_is_shown_in_view_until_the_reader_goes_on(screen, site):
    dialog = open_station(screen, site)
    press(screen, "Mark hours")
    screen.context.set_offline(True)
    press(dialog, "faulty")
    expect(dialog.get_by_role("alert")).to_have_text("The daemon does not answer; check that it is running.")
    expect(dialog.get_by_role("alert")).to_be_in_viewport(ratio=1)
    screen.context.set_offline(False)
    dialog.get_by_label("Genuine").check()
    expect(dialog.get_by_role("alert")).to_have_count(0)


def test_a_hung_daemon_is_announced_in_view_within_seconds_and_no_longer_once_it_answers(screen, host, site):
    stop_the_clock(screen)
    open_station(screen, site)
    scroll_to_the_foot(screen)
    asked, is_hung, is_released = [], threading.Event(), threading.Event()

    async def hang():
        is_hung.set()
        is_released.wait()

    def has_asked():
        screen.clock.run_for(100)
        return asked

    threading.Thread(target=host.run, args=[hang()]).start()
    try:
        is_hung.wait()
        screen.on("request", lambda request: asked.append(request))
        eventually(has_asked)
        screen.clock.run_for(FEW_SECONDS_MS)
        expect(screen.get_by_text("Not live")).to_be_in_viewport(ratio=1)
    finally:
        is_released.set()
    expect(screen.get_by_text("Live", exact=True)).to_be_attached()


def test_the_form_forgets_a_cancelled_note_and_calls_a_wrong_token_wrong(screen, host):
    site = host.serve(host.daemon(town.counts(range(48), town.SERIES[:1])), token=TOKEN)
    dialog = open_station(screen, site)
    alert = dialog.get_by_role("alert")
    press(screen, "Mark hours")
    dialog.get_by_label("Note").fill("Never mind")
    press(dialog, "faulty")
    expect(alert).to_have_text("This needs the daemon's token.")
    dialog.get_by_label("token").fill("wrong")
    expect(alert).to_have_count(0)
    press(dialog, "faulty")
    expect(alert).to_have_text("That is not the daemon's token.")
    expect(alert).to_be_in_viewport(ratio=1)
    press(dialog, "Cancel")

    press(screen, "Mark hours")
    expect(dialog.get_by_label("Note")).to_be_empty()
    press(dialog, "faulty")
    expect(alert).to_have_text("That is not the daemon's token.")
    dialog.get_by_label("token").fill(TOKEN)
    press(dialog, "faulty")
    expect(dialog).to_have_count(0)
    assert [mark["note"] for mark in site.every("/marks")] == [None]


def test_every_figure_of_a_refit_has_its_meaning_beside_it(screen, town_site):
    open_station(screen, town_site)
    terms = screen.locator("section", has=screen.get_by_role("heading", name="Last refit")).get_by_role("term")
    expect(terms.filter(has_text="Slow departures")).to_contain_text("fades in about a day")
    expect(terms.filter(has_text="Fast departures")).to_contain_text("fades in about two hours")
    assert [term for term in terms.all_inner_texts() if not term.endswith(".")] == []
