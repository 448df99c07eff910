"""One line per event on standard error: JSON, or plain text on a terminal.

Call `log.info("what happened", extra={...})`. Anything that a user wrote goes in `extra`, where it is quoted.
"""

import json
import logging
import sys
from datetime import UTC, datetime

from aiokafka.errors import KafkaError

QUIET_SECONDS = 30  # between repeats of one complaint by the Kafka client, which retries ten times a second

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class _Formatter(logging.Formatter):
    def __init__(self, *, for_people: bool) -> None:
        super().__init__()
        self._for_people = for_people

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        level, event = record.levelname.lower(), record.getMessage()
        fields = {name: value for name, value in vars(record).items() if name not in _BUILT_IN}
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._for_people:
            details = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
            return " ".join([time, f"{level:7}", event, *details])
        return json.dumps({"time": time, "level": level, "logger": record.name, "event": event} | fields, default=str)


class _KafkaComplaints(logging.Filter):
    """Limits the rate of the Kafka client's error messages, and lowers them to warnings."""

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name == "asyncio" and record.exc_info and isinstance(record.exc_info[1], KafkaError):
            return False  # the client leaves copies of failures that we have handled, in futures that nobody awaits
        if not record.name.startswith("aiokafka"):
            return True
        place = (record.pathname, record.lineno)
        if record.created - self._last.get(place, 0) < QUIET_SECONDS:
            return False
        self._last[place] = record.created
        record.levelname = "WARNING"  # the client calls it an error even when its next try succeeds
        return True


def start_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(for_people=sys.stderr.isatty()))
    handler.addFilter(_KafkaComplaints())
    # Libraries never log below this: the Kafka client would print its requests, and the password in them.
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("countstream").setLevel(level.upper())
    logging.captureWarnings(True)
