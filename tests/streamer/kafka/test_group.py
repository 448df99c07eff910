import socket

import pytest

from countstream.streamer.kafka.group import MemberInfo
from countstream.streamer.settings.kafka import is_loopback
from countstream.streamer.settings.web import Address


@pytest.mark.parametrize(
    ("listens", "way", "told"),
    [
        ("0.0.0.0:80", "10.0.0.7", "10.0.0.7:80"),
        ("[::]:80", "fd00::7", "[fd00::7]:80"),
        ("pod-1:80", "10.0.0.7", "pod-1:80"),
        ("[::1]:80", "10.0.0.7", "[::1]:80"),
    ],
)
def test_a_member_that_listens_everywhere_names_its_way_to_the_brokers(listens, way, told):
    assert MemberInfo.of(Address.parse(listens), way).listens == told


@pytest.mark.parametrize(
    ("listens", "way", "own", "told"),
    [
        ("0.0.0.0:80", "fd00::7", ["127.0.1.1", "fd00::7", "10.0.0.7"], "10.0.0.7:80"),
        ("[::]:80", "10.0.0.7", ["10.0.0.7", "fe80::7", "fd00::7"], "[fd00::7]:80"),
        ("0.0.0.0:80", "fd00::7", ["127.0.1.1", "fd00::7"], "127.0.0.1:80"),
        ("[::]:80", "10.0.0.7", ["10.0.0.7"], "[::1]:80"),
    ],
)
def test_a_member_names_only_an_address_on_which_it_listens(listens, way, own, told, monkeypatch, caplog):
    def resolve(_name, _port, family, kind):
        if not (found := [host for host in own if (":" in host) == (family == socket.AF_INET6)]):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [(family, kind, 0, "", (host, 0)) for host in found]

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    assert MemberInfo.of(Address.parse(listens), way).listens == told
    assert ("set advertise" in caplog.text) == is_loopback(Address.parse(told).host)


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
    found = MemberInfo(listens, machine).address_for(MemberInfo("127.0.0.1:80", "here"))
    assert found == (Address.parse(listens) if reachable else None)
