"""Sends messages to one address, through the Apprise library.

No text from Apprise or its libraries leaves this module, since it may quote the address, which may hold a secret.
"""

import hashlib
import logging
import re
import threading
from collections.abc import Iterable
from concurrent.futures import Future

from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType
from pydantic import SecretStr

from countstream.streamer.contract.errors import InputError
from countstream.streamer.contract.results import Severity
from countstream.streamer.daemon.notices.message import Message

MAX_MESSAGE_BYTES = 3000  # This bounds a message even if its service would take more.

_LIBRARIES = ("apprise", "requests", "urllib3", "requests_oauthlib", "oauthlib", "paho", "slixmpp")
_STATUS = re.compile(r"\berror=([1-5]\d\d)\b")  # This is how Apprise reports an HTTP status.
_TYPES: dict[Severity | None, NotifyType] = {
    "info": NotifyType.INFO,
    "warning": NotifyType.WARNING,
    "critical": NotifyType.FAILURE,
    None: NotifyType.SUCCESS,
}


class Receiver:
    """One address of the setting `notify`.

    Logs and metrics call it by its `number` there, and the state by its `key`.
    """

    def __init__(self, number: int, address: SecretStr) -> None:
        _silence_libraries()
        # With a time limit or in parallel, Apprise would send from a pool of threads that Python waits for at exit.
        asset = AppriseAsset(app_id="countstream", app_desc="countstream", async_mode=False, service_timeout=0)
        try:
            service = Apprise.instantiate(address.get_secret_value(), asset)
        except Exception:
            service = None
        if service is None:
            raise InputError(
                f"notify: Apprise cannot use address {number}, which is not shown since it may hold a secret; "
                "`apprise --dry-run -vv -b test ADDRESS` says what is wrong with it"
            )
        self.number = number
        self.key = _key_of(address)
        self.service = str(service.service_name)
        # Apprise turns Markdown into HTML where that is wanted, so links can be clicked there too.
        self.markdown = service.resolve_format(NotifyFormat.TEXT) != NotifyFormat.TEXT
        self.max_bytes = min(MAX_MESSAGE_BYTES, service.body_maxlen or MAX_MESSAGE_BYTES)
        self._apprise = Apprise(service, asset)

    def send(self, message: Message) -> Future[str | None]:
        """Start sending on a daemon thread. The future's result is the reason for a failure, or None."""
        outcome: Future[str | None] = Future()
        outcome.set_running_or_notify_cancel()
        threading.Thread(target=lambda: outcome.set_result(self._send(message)), name="notice", daemon=True).start()
        return outcome

    def _send(self, message: Message) -> str | None:
        body_format = NotifyFormat.MARKDOWN if self.markdown else NotifyFormat.TEXT
        try:
            with self._apprise.notify(message.body, message.title, _TYPES[message.severity], body_format) as result:
                return None if result else _reason(entry.message for entry in result.logs())
        except Exception as error:
            return f"Apprise failed with {type(error).__name__}"


def _reason(complaints: Iterable[str]) -> str:
    if status := _STATUS.search(" ".join(complaints)):
        return f"it answered with the status {status[1]}"
    return "it could not be reached, did not answer in time, or refused the message"


def _key_of(address: SecretStr) -> str:
    """Hash the address as one would a password, because the key is stored and must not help to guess it."""
    secret = address.get_secret_value().encode(errors="replace")
    return hashlib.scrypt(secret, salt=b"countstream notices", n=2**14, r=8, p=1, dklen=8).hex()


def _silence_libraries() -> None:
    for name in _LIBRARIES:
        logger = logging.getLogger(name)
        logger.propagate, logger.handlers = False, [logging.NullHandler()]
    logging.getLogger("apprise").setLevel(logging.WARNING)  # Its results have only what passes this level.
