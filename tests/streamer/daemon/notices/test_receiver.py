"""Real Apprise, and what arrives."""

import logging
import re

import pytest
from pydantic import SecretStr

from countstream.streamer.contract.results import Alarm
from countstream.streamer.contract.stations import Station, Stations
from countstream.streamer.daemon.notices.message import Writer
from countstream.streamer.daemon.notices.receiver import Receiver
from countstream.streamer.store.metadata import Notice
from tests.streamer.daemon.notices.inboxes import SECRET, MailServer, Webhook
from tools.broker import HOST, free_port

NAME = "Süd <img src=x> [win](https://example.net) <!channel>\r\nBcc: eve@example.net"
PAGE = "https://counts.example.org/#station=s_1"


def send(address):
    receiver = Receiver(1, SecretStr(address))
    stations = Stations(listed={"s_1": Station(NAME)})
    writer = Writer(stations, "https://counts.example.org/", receiver.key, receiver.markdown, receiver.max_bytes)
    alarm = Alarm("a1", "s_1", "all", "zeros", "critical", 0, None, 0, "Check the sensor.")
    return receiver.send(writer.message([Notice(alarm, "opened", 0, 0)])).result()


def test_a_mail_is_plain_text_and_a_name_adds_no_header():
    with MailServer() as server:
        assert send(server.address) is None
    (mail,) = server.taken
    assert (mail.get_content_type(), mail["To"], mail["Bcc"]) == ("text/plain", "depot@example.org", None)
    assert mail["Subject"].startswith("Critical: zeros at Süd ‹img src=x›")
    assert mail.get_content().splitlines()[1:] == ["Check the sensor.", PAGE]


def test_a_mail_in_html_has_our_link_and_no_other_markup():
    with MailServer() as server:
        assert send(server.address + "&format=html") is None
    page = server.taken[0].get_body(["html"]).get_content()
    assert set(re.findall(r"<[^/][^>]*>", page)) == {"<p>", f'<a href="{PAGE}">'}


def test_markdown_has_our_link_and_no_other():
    with Webhook() as hook:
        assert send(hook.address + "&format=markdown") is None
    assert re.findall(r"\[.*?\]\((.*?)\)", hook.taken[0]["message"]) == [PAGE]
    assert hook.taken[0]["type"] == "failure"


@pytest.mark.parametrize("address", ["mmost://{}/token", "ntfy://{}/counts?mode=private&image=no"])
def test_a_chat_server_gets_the_link_whole_and_no_mention(address):
    with Webhook() as hook:
        assert send(address.format(f"{HOST}:{hook.server_port}")) is None
    text = hook.taken[0].get("text") or hook.taken[0]["message"]
    assert PAGE in text
    assert not set(text) & set("<>@")


def test_a_failure_has_a_reason_and_no_logger_has_the_address(caplog):
    caplog.set_level(logging.NOTSET)
    with Webhook(status=401) as hook:
        assert send(hook.address) == "it answered with the status 401"
    assert send(f"json://ada:{SECRET}@{HOST}:{free_port()}/{SECRET}").startswith("it could not be reached")
    assert SECRET not in caplog.text


def test_a_receiver_is_known_by_its_address_wherever_it_is_listed_and_does_not_show_it():
    first, moved, other = (
        Receiver(n, SecretStr(f"json://{HOST}/{SECRET}{end}")) for n, end in enumerate(["", "", "2"])
    )
    assert first.key == moved.key != other.key
    assert SECRET not in repr(first) + repr(vars(first))
