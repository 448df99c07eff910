import random
import time

FIRST_SECONDS = 0.5
LONGEST_SECONDS = 5.0
FORGIVEN_SECONDS = 60.0  # without a failure, after which the next counts as the first


class BackOff:
    """Waits that double while failures follow each other, with jitter so that processes do not retry in step."""

    def __init__(self) -> None:
        self._seconds = FIRST_SECONDS
        self._retried = time.monotonic()

    def forgive(self) -> None:
        """Something has worked, so the next failure counts as the first."""
        self._seconds = FIRST_SECONDS

    def next_seconds(self) -> float:
        if time.monotonic() - self._retried > FORGIVEN_SECONDS:
            self.forgive()
        seconds = round(self._seconds * random.uniform(0.75, 1.0), 2)
        self._seconds = min(2 * self._seconds, LONGEST_SECONDS)
        self._retried = time.monotonic() + seconds
        return seconds
