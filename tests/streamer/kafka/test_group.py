import pytest

from countstream.streamer.kafka.group import Card
from countstream.streamer.settings.web import Address


@pytest.mark.parametrize(
    ("listens", "told"),
    [("0.0.0.0:80", "10.0.0.7:80"), ("[::]:80", "10.0.0.7:80"), ("pod-1:80", "pod-1:80"), ("[::1]:80", "[::1]:80")],
)
def test_a_member_that_listens_everywhere_names_its_way_to_the_brokers(listens, told):
    assert Card.of(Address.parse(listens), "10.0.0.7").listens == told


@pytest.mark.parametrize(
    ("listens", "machine", "reachable"),
    [
        ("127.0.0.1:81", "here", True),
        ("127.0.0.1:80", "here", False),
        ("127.0.0.1:81", "there", False),
        ("localhost:81", "there", False),
        ("10.0.0.8:80", "there", True),
        (None, "there", False),
    ],
)
def test_neither_we_nor_the_loopback_of_another_machine_is_a_peer(listens, machine, reachable):
    found = Card(listens, machine).address_for(Card("127.0.0.1:80", "here"))
    assert found == (Address.parse(listens) if reachable else None)
