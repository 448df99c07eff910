"""What the demo tells the terminal."""

from collections.abc import Iterable


def say(lines: Iterable[str]) -> None:
    print(*lines, sep="\n", flush=True)
