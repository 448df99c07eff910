"""Tokens for SASL/OAUTHBEARER: from a file that something else keeps fresh, or by OAuth's client credentials grant."""

import asyncio
import re
import ssl
import time
from base64 import b64encode
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote_plus, urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp
import msgspec
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from countstream.streamer.contract.errors import InputError
from countstream.streamer.kafka.errors import silence_if_unawaited
from countstream.streamer.settings.kafka import KafkaSettings

MAX_TOKEN_BYTES = 2**18  # of the file, or of the endpoint's answer
ANSWER_SECONDS = 8
RENEWED_AT = 0.8  # a token is renewed after this fraction of its life
ASSUMED_LIFE_SECONDS = 300  # if the endpoint names none
REST_SECONDS = 2  # after a failure or a refusal, before the endpoint is asked again

_TOKEN = re.compile(r"[A-Za-z0-9._~+/-]+=*")  # RFC 6750


class NoTokenError(KafkaConnectionError):  # type: ignore[misc]
    """No token could be had. The clients treat this as a failed connection, and try again."""


class _Tokens(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, settings: KafkaSettings) -> None:
        self._extensions = settings.sasl_extensions()

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def discard(self) -> None:
        """Note that a broker has refused the last token."""


class TokenFile(_Tokens):
    """Reads the token from a file, anew for each connection."""

    def __init__(self, path: Path, settings: KafkaSettings) -> None:
        super().__init__(settings)
        self._path = path
        try:
            self._read()
        except NoTokenError as error:
            raise InputError(*error.args) from error

    async def token(self) -> str:
        return await asyncio.to_thread(self._read)

    def _read(self) -> str:
        try:
            with self._path.open("rb") as file:
                content = file.read(MAX_TOKEN_BYTES + 1)
        except OSError as error:
            raise NoTokenError(f"cannot read kafka_token_file {self._path}: {error.strerror}") from error
        token = content.decode("utf-8-sig", errors="replace").strip()
        if len(content) > MAX_TOKEN_BYTES or not _TOKEN.fullmatch(token):
            raise NoTokenError(f"kafka_token_file {self._path} must hold one bearer token and nothing else")
        return token


class _Grant(msgspec.Struct):
    access_token: str = ""
    expires_in: float | None = None
    error: str = ""
    error_description: str = ""


class TokenEndpoint(_Tokens):
    """Gets tokens from an OAuth endpoint. All connections share one token, and one request for the next."""

    def __init__(self, settings: KafkaSettings, secret: str) -> None:
        super().__init__(settings)
        self._url = settings.kafka_token_url or ""
        self._proxy = _proxy_for(self._url)
        self._form = {"grant_type": "client_credentials"} | settings.token_parameters()
        if settings.kafka_token_scope:
            self._form["scope"] = settings.kafka_token_scope
        credentials = f"{quote_plus(settings.kafka_user or '')}:{quote_plus(secret)}"  # RFC 6749, section 2.3.1
        self._headers = {"Authorization": f"Basic {b64encode(credentials.encode()).decode()}"}
        self._secret = secret
        self._tls = ssl.create_default_context()
        self._tls.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if settings.kafka_ca_file:
            self._tls.load_verify_locations(settings.kafka_ca_file)
        self._request: asyncio.Task[str] | None = None
        self._renewal = 0.0

    async def token(self) -> str:
        if self._request is None or (self._request.done() and time.monotonic() >= self._renewal):
            self._request = asyncio.create_task(self._fetch())
            silence_if_unawaited(self._request)
        return await asyncio.shield(self._request)

    def discard(self) -> None:
        self._renewal = min(self._renewal, time.monotonic() + REST_SECONDS)

    async def _fetch(self) -> str:
        life: float = REST_SECONDS
        try:
            status, grant = await self._post()
            if status != 200 or not _TOKEN.fullmatch(grant.access_token):
                reason = f"{grant.error} {grant.error_description}".strip() or "with no bearer token"
                reason = reason.replace(self._secret, "...") if self._secret else reason
                raise NoTokenError(f"kafka_token_url answered {status} {reason[:300]}")
            life = RENEWED_AT * (grant.expires_in or ASSUMED_LIFE_SECONDS)
            return grant.access_token
        finally:
            self._renewal = time.monotonic() + life

    async def _post(self) -> tuple[int, _Grant]:
        body = b""
        try:
            async with (
                asyncio.timeout(ANSWER_SECONDS),
                aiohttp.ClientSession(headers=self._headers) as session,
                session.post(
                    self._url, data=self._form, ssl=self._tls, proxy=self._proxy, allow_redirects=False
                ) as response,
            ):
                while len(body) <= MAX_TOKEN_BYTES and (chunk := await response.content.readany()):
                    body += chunk
        except aiohttp.ClientHttpProxyError as error:  # its own text may hold the proxy's password
            raise NoTokenError(f"HTTPS_PROXY answered {error.status} for kafka_token_url") from None
        except (aiohttp.ClientError, TimeoutError) as error:
            way = " through HTTPS_PROXY" if self._proxy else ""
            raise NoTokenError(f"cannot reach kafka_token_url{way}: {str(error) or 'no answer in time'}") from error
        try:
            return response.status, msgspec.json.decode(body[:MAX_TOKEN_BYTES], type=_Grant, strict=False)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return response.status, _Grant()


def _proxy_for(url: str) -> str | None:
    """Return the proxy that HTTPS_PROXY and NO_PROXY give for this URL.

    Plain HTTP gets none, as it would see the secret.

    aiohttp's `trust_env` would use a proxy for that too, and would let a .netrc file clash with the client's
    credentials.
    """
    endpoint, proxy = urlsplit(url), getproxies().get("https")
    if endpoint.scheme != "https" or not proxy or proxy_bypass(endpoint.netloc):
        return None
    proxy = proxy if "://" in proxy else f"http://{proxy}"
    with suppress(ValueError):
        parts = urlsplit(proxy)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return proxy
    raise InputError(
        "HTTPS_PROXY must be the address of an HTTP proxy, such as http://proxy:3128, "
        "unless NO_PROXY names the host of kafka_token_url"
    )
