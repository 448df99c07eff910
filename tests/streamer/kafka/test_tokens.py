"""The way to a token endpoint, with the endpoint and a proxy on loopback."""

import asyncio
import os
import ssl
import subprocess
from base64 import b64encode
from contextlib import closing
from types import SimpleNamespace

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from countstream.streamer.contract.errors import InputError
from countstream.streamer.kafka.tokens import NoTokenError, TokenEndpoint
from countstream.streamer.settings.kafka import KafkaSettings
from tests.programs import program
from tools.broker import HOST


@pytest.fixture(autouse=True)
def no_proxy_of_the_machine(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


async def grant(_):
    return web.json_response({"access_token": "granted"})


def client(url, **settings):
    login = {"kafka_sasl": "OAUTHBEARER", "kafka_user": "ada", "kafka_password": "secret"}
    return TokenEndpoint(KafkaSettings(kafka_token_url=url, **login, **settings), "secret")


@pytest.fixture
def certificate(tmp_path):
    new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout login.key"
    command = f"req -x509 {new_key} -subj /CN=login -addext subjectAltName=IP:{HOST} -out login.crt"
    subprocess.run([program("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)
    return tmp_path / "login.crt"


@pytest.fixture
async def endpoint(certificate):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, certificate.with_suffix(".key"))
    server = RawTestServer(grant, host=HOST)
    await server.start_server(ssl=tls)
    yield server
    await server.close()


@pytest.fixture
async def proxy(endpoint, monkeypatch):
    """It keeps the head of each request, and opens a tunnel to the endpoint unless it has another `status`."""
    found = SimpleNamespace(heads=[], status=200)

    async def copy(reader, writer):
        with closing(writer):
            while chunk := await reader.read(2**16):
                writer.write(chunk)

    async def serve(reader, writer):
        with closing(writer):
            found.heads.append((await reader.readuntil(b"\r\n\r\n")).decode())
            writer.write(b"HTTP/1.1 %d Said\r\n\r\n" % found.status)
            if found.status == 200:
                back, there = await asyncio.open_connection(HOST, endpoint.port)
                await asyncio.gather(copy(reader, there), copy(back, writer), return_exceptions=True)

    async with await asyncio.start_server(serve, HOST) as server:
        for name in ("HTTPS_PROXY", "HTTP_PROXY"):
            monkeypatch.setenv(name, f"http://me:hidden@{HOST}:{server.sockets[0].getsockname()[1]}")
        yield found


async def test_a_token_comes_through_the_proxy_which_does_not_see_the_secret(endpoint, certificate, proxy):
    assert await client(str(endpoint.make_url("/")), kafka_ca_file=certificate).token() == "granted"
    (head,) = proxy.heads
    assert head.startswith(f"CONNECT {HOST}:{endpoint.port} ")
    assert f"Proxy-Authorization: Basic {b64encode(b'me:hidden').decode()}" in head
    assert b64encode(b"ada:secret").decode() not in head


async def test_a_proxy_that_refuses_is_named_without_its_password(endpoint, certificate, proxy):
    proxy.status = 407
    with pytest.raises(NoTokenError, match="HTTPS_PROXY answered 407") as caught:
        await client(str(endpoint.make_url("/")), kafka_ca_file=certificate).token()
    assert "hidden" not in str(caught.value)


async def test_plain_http_and_the_hosts_in_no_proxy_are_reached_directly(endpoint, certificate, proxy, monkeypatch):
    async with RawTestServer(grant, host=HOST) as plain:
        assert await client(str(plain.make_url("/"))).token() == "granted"
    monkeypatch.setenv("NO_PROXY", HOST)
    assert await client(str(endpoint.make_url("/")), kafka_ca_file=certificate).token() == "granted"
    assert proxy.heads == []


def test_a_proxy_of_another_kind_is_refused_at_the_start(monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", f"socks5://{HOST}:1")
    with pytest.raises(InputError, match="HTTPS_PROXY must be the address of an HTTP proxy"):
        client(f"https://{HOST}:1/token")
