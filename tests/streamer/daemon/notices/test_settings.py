import socket
import sys

import pytest

from countstream.streamer.cli.main import build_parsers, main
from countstream.streamer.cli.options import given_flags
from countstream.streamer.daemon.notices.sender import dashboard_address
from countstream.streamer.settings import Settings, load_settings
from countstream.streamer.settings.web import Address
from tests.streamer.daemon.notices.inboxes import SECRET

HOOK = f"json://127.0.0.1/{SECRET}"
MAIL = f"mailto://ada:{SECRET}@127.0.0.1?from=The Depot <a@example.org>&to=b@example.org,c@example.org"


def test_several_addresses_come_from_flags_a_variable_the_settings_file_or_their_own_file(tmp_path):
    (tmp_path / "listed.toml").write_text(f'notify = ["{MAIL}", "{HOOK}"]')
    (tmp_path / "filed.toml").write_text('notify_file = "addresses"')
    (tmp_path / "addresses").write_text(f"# The depot\n{MAIL}\n\n{HOOK}\r\n{HOOK}\n")
    flags = given_flags(build_parsers()[0].parse_args(["serve", "--notify", MAIL, "--notify", HOOK]))
    for settings in (
        load_settings(flags, environment={}),
        load_settings(environment={"COUNTSTREAM_NOTIFY": f"{MAIL}, {HOOK}"}),
        load_settings(environment={"COUNTSTREAM_NOTIFY": f"{MAIL} {HOOK}"}),
        load_settings(config=tmp_path / "listed.toml", environment={}),
        load_settings(config=tmp_path / "filed.toml", environment={}),
    ):
        assert [address.get_secret_value() for address in settings.read_addresses()] == [MAIL, HOOK]
        assert SECRET not in f"{settings!r} {settings.model_dump()} {settings.model_dump_json()}"


def test_an_empty_flag_turns_notices_off():
    assert load_settings({"notify": [""]}, environment={"COUNTSTREAM_NOTIFY": HOOK}).read_addresses() == []


@pytest.fixture
def complaint(capsys, monkeypatch, tmp_path):
    """Runs a command that must be refused without showing the secret, and gives the error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("countstream.streamer.daemon.logs.start_logging", lambda _: None)

    def run(*arguments):
        assert main(arguments) == 2
        error = capsys.readouterr().err
        assert SECRET not in error
        return error

    return run


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["serve", "--notify", HOOK, f"nothing://{SECRET}"], "cannot use address 2"),
        (["serve", "--notify", SECRET], "cannot use address 1"),
        (["serve", "--notify", f"json://ada:{SECRET}@[bad"], "cannot use address 1"),
        (["serve", "--notify-file", HOOK], "notify_file: cannot read"),
        (["serve", "--notify", HOOK, "--notify-file", "addresses"], "not both"),
        (["serve", "--notify-severity", HOOK], "'warning'"),
        (["serve", "--dashboard-url", f"https://ada:{SECRET}@example.org"], "with no user"),
        (["serve", f"--notfy={HOOK}"], "did you mean --notify?"),
        (["serve", MAIL], "unexpected argument mailto://"),
        (["--notify", HOOK, "serve"], "choose from"),
    ],
)
def test_a_mistake_ends_the_start_without_showing_the_address(complaint, caplog, arguments, words):
    assert words in complaint(*arguments)
    assert SECRET not in caplog.text


def test_the_extra_is_named_if_apprise_is_missing(complaint, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    assert "[notify]" in complaint("serve", "--notify", HOOK)


def test_links_lead_to_the_given_address_or_to_where_the_daemon_listens():
    assert (
        dashboard_address(Settings(dashboard_url="https://example.org/counts"), None) == "https://example.org/counts/"
    )
    assert dashboard_address(Settings(listen="[::1]:0"), Address("::1", 4321)) == "http://[::1]:4321/"
    assert dashboard_address(Settings(listen="0.0.0.0:8080"), None) == f"http://{socket.gethostname()}:8080/"
