"""The failures of Kafka that are worth another try, and how they are reported."""

import asyncio
import ssl
from typing import TypeVar

from aiokafka.errors import KafkaConnectionError, KafkaError, NoError, for_code

T = TypeVar("T")


class RetryError(Exception):
    """The cluster has changed under us, and starting over will sort that out."""


TRANSIENT = (KafkaError, RetryError, TimeoutError, ConnectionError, ssl.SSLError)


def describe(error: BaseException) -> str:
    """Give the reason for a failure in words for the log."""
    text = str(error).removeprefix(f"{KafkaConnectionError.__name__}: ")
    return text or ("no answer in time" if isinstance(error, TimeoutError) else type(error).__name__)


def check(error_code: int, subject: str) -> None:
    """Raise the error that a broker's answer holds, if any."""
    if (error := for_code(error_code)) is not NoError:
        raise error(subject)


def silence_if_unawaited(future: asyncio.Future[T]) -> None:
    """Keep asyncio from logging this future's exception if nobody retrieves it. Awaiting it still raises."""
    future.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
