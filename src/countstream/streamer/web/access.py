"""Decides which requests may read and which may write, by their token, host name, origin and address."""

import hmac
import socket
from dataclasses import dataclass, field
from http import HTTPStatus
from ipaddress import IPv4Address, IPv6Address, ip_address

from aiohttp import hdrs, web

from countstream.streamer.settings.web import WebSettings
from countstream.streamer.web.backend import RequestError

_READING = (hdrs.METH_GET, hdrs.METH_HEAD)
_PROXY_HEADERS = (hdrs.FORWARDED, hdrs.X_FORWARDED_FOR, "X-Real-IP")


@dataclass(frozen=True)
class Access:
    token: str | None = field(repr=False)
    token_to_read: bool
    hosts: frozenset[str]

    @classmethod
    def from_settings(cls, settings: WebSettings) -> "Access":
        names = ["localhost", socket.gethostname(), settings.address.host, *settings.allowed_hosts.split(",")]
        hosts = frozenset(_host_name(name.strip()) for name in names)
        return cls(settings.read_token(), settings.token_to_read, hosts)

    def check(self, request: web.Request) -> None:
        """Raises RequestError unless the request may go on."""
        writing = request.method not in _READING
        if writing and _from_another_site(request):
            raise RequestError("a page of another site may not write here", HTTPStatus.FORBIDDEN)
        if self._bears_token(request):
            return
        if self.token is not None and (writing or self.token_to_read):
            raise RequestError("send the daemon's token as `Authorization: Bearer TOKEN`", HTTPStatus.UNAUTHORIZED)
        if not self._knows_host(request):
            raise RequestError(
                "the daemon does not know itself by this host name: add it to the setting allowed_hosts",
                HTTPStatus.FORBIDDEN,
            )
        if writing and not _from_this_machine(request):
            raise RequestError(
                "writing from another machine needs a token: start the daemon with COUNTSTREAM_TOKEN set",
                HTTPStatus.FORBIDDEN,
            )

    def _bears_token(self, request: web.Request) -> bool:
        scheme, _, offered = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
        if self.token is None or scheme.lower() != "bearer" or not offered.isascii():
            return False
        return hmac.compare_digest(offered.strip(), self.token)

    def _knows_host(self, request: web.Request) -> bool:
        """Check the Host header against DNS rebinding.

        Any site can point its own name at this daemon, but it cannot pass for an IP address or one of our names.
        """
        name = _host_name(request.headers.get(hdrs.HOST, "localhost"))
        return name in self.hosts or _as_address(name) is not None


def _host_name(authority: str) -> str:
    name = authority[1:].partition("]")[0] if authority.startswith("[") else authority.partition(":")[0]
    return name.lower().removesuffix(".")


def _as_address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address


def _from_another_site(request: web.Request) -> bool:
    """Detect a cross-site request, by headers that browsers send and a page cannot set. Other clients omit them."""
    if (site := request.headers.get("Sec-Fetch-Site")) is not None:
        return site not in ("same-origin", "none")
    origin = request.headers.get(hdrs.ORIGIN)
    return origin is not None and origin.partition("://")[2] != request.headers.get(hdrs.HOST)


def _from_this_machine(request: web.Request) -> bool:
    """Tell whether the sender is local. A reverse proxy connects from loopback too, but for somebody else."""
    peer = _as_address(request.remote or "")
    return peer is not None and peer.is_loopback and not any(name in request.headers for name in _PROXY_HEADERS)
