"""Opens a connection to one broker, with TLS and SASL, and reports the broker's reason if it refuses."""

import asyncio
import ssl
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from aiokafka.conn import AIOKafkaConnection, CloseReason, OAuthAuthenticator
from aiokafka.errors import IncompatibleBrokerVersion, SaslAuthenticationFailed
from aiokafka.protocol.api import Request, Response

from countstream.streamer.contract.errors import InputError
from countstream.streamer.kafka.tokens import TokenEndpoint, TokenFile
from countstream.streamer.settings.kafka import KafkaSettings
from countstream.streamer.settings.web import Address


class Connection(AIOKafkaConnection):  # type: ignore[misc]
    """A connection that honours throttling (KIP-219).

    A broker tells a client that is over its quota how long to pause, and reads nothing from it meanwhile. aiokafka
    ignores that, and so takes the pause for a broker that does not answer.
    """

    def __init__(self, broker: Address, **options: object) -> None:
        super().__init__(*broker, **options)
        self.throttled_until = 0.0
        self._given_up = asyncio.Event()

    def send(self, request: Request, expect_response: bool = True) -> Awaitable[Response]:
        try:
            return self._note_throttle(super().send(request, expect_response))
        except NotImplementedError as error:  # how aiokafka says that the broker takes none of its versions
            raise IncompatibleBrokerVersion(str(error)) from error

    async def wait_out_throttle(self) -> None:
        """Wait until the pause is over, or until the connection is closed for another reason than being idle."""
        if (seconds := self.throttled_until - time.monotonic()) > 0:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._given_up.wait()

    def close(self, reason: int | None = None, exc: BaseException | None = None) -> object:
        if reason != CloseReason.IDLE_DROP:
            self._given_up.set()
        return super().close(reason, exc)

    def supports(self, kind: type[Request]) -> bool:
        """Tell whether the broker takes this request in a version that aiokafka can write."""
        oldest, newest = self._versions.get(kind.API_KEY, (0, -1))
        return any(oldest <= version.API_VERSION <= newest for version in kind._CLASSES)

    @property
    def local_host(self) -> str:
        """This machine's address on the way to the broker."""
        return str(self._writer.get_extra_info("sockname")[0])

    def awaits(self, *api_keys: int) -> bool:
        """Tell whether a request of one of these kinds has not been answered yet."""
        return any(request is not None and request.API_KEY in api_keys for _, request, _ in self._requests)

    def authenticator_oauth(self) -> OAuthAuthenticator:
        return _Bearer(sasl_oauth_token_provider=self._sasl_oauth_token_provider)

    async def _note_throttle(self, answer: Awaitable[Response]) -> Response:
        response = await answer
        if seconds := throttle_seconds(response):
            self.throttled_until = max(self.throttled_until, time.monotonic() + seconds)
        return response


def throttle_seconds(response: Response) -> float:
    return max(int(getattr(response, "throttle_time_ms", 0)), 0) / 1000


class _Bearer(OAuthAuthenticator):  # type: ignore[misc]
    async def step(self, payload: bytes | None) -> tuple[bytes, bool] | None:
        """Raise if the broker refuses the token.

        It does so with a challenge (RFC 7628), which aiokafka takes for success.
        """
        if payload:
            self._sasl_oauth_token_provider.discard()
            raise SaslAuthenticationFailed(f"the broker refused the token: {payload.decode(errors='replace')}")
        message: tuple[bytes, bool] | None = await super().step(payload)
        return message


class Login:
    """Opens connections with the configured certificates and credentials."""

    def __init__(self, settings: KafkaSettings) -> None:
        """Read the certificates and the secrets now, so that a mistake in them shows at the start."""
        tls = tls_context(settings)
        self._options: dict[str, object] = {
            "client_id": "countstream",
            "security_protocol": ("SASL_" if settings.kafka_sasl else "") + ("SSL" if tls else "PLAINTEXT"),
            "ssl_context": tls,
            "sasl_mechanism": settings.kafka_sasl,
            # A load balancer or a firewall may drop an idle connection without telling either end.
            "max_idle_ms": settings.kafka_idle_seconds * 1000,
        }
        if settings.kafka_token_file:
            self._options["sasl_oauth_token_provider"] = TokenFile(settings.kafka_token_file, settings)
        elif settings.kafka_token_url:
            self._options["sasl_oauth_token_provider"] = TokenEndpoint(settings, _password(settings))
        elif settings.kafka_sasl:
            self._options |= {"sasl_plain_username": settings.kafka_user, "sasl_plain_password": _password(settings)}

    async def connect(self, broker: Address, on_close: Callable[[Connection, int], None] | None = None) -> Connection:
        connection = Connection(broker, on_close=on_close, **self._options)
        await connection.connect()
        return connection


def tls_context(settings: KafkaSettings) -> ssl.SSLContext | None:
    if not (settings.kafka_tls or settings.kafka_ca_file or settings.kafka_cert_file):
        return None
    subject = f"kafka_ca_file {settings.kafka_ca_file}"
    try:
        context = ssl.create_default_context(cafile=settings.kafka_ca_file)
        # Python 3.13 turns this on, and then refuses certificates with no Authority Key Identifier, such as Strimzi's.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if settings.kafka_cert_file:
            subject = f"kafka_cert_file {settings.kafka_cert_file} with its unencrypted key"
            # With no password at all, OpenSSL would stop to ask for one on the terminal.
            context.load_cert_chain(settings.kafka_cert_file, settings.kafka_key_file, password="")
    except OSError as error:
        raise InputError(f"cannot load {subject}: {error.strerror}") from error
    return context


def _password(settings: KafkaSettings) -> str:
    if settings.kafka_password_file is None:
        return settings.kafka_password.get_secret_value() if settings.kafka_password else ""
    try:
        return settings.kafka_password_file.read_text("utf-8", errors="replace").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read kafka_password_file {settings.kafka_password_file}: {error.strerror}") from error
