"""What the demo tells the terminal."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from numba.core import event


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Numba reports only real compilations, so this stays silent when the kernels come from its cache."""

    said = False

    def on_start(self, _: event.Event) -> None:
        if not self.said:
            self.said = True
            print("Compiling the kernels, which only the first run has to wait for.", file=sys.stderr, flush=True)

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def announcing_compilation() -> Iterator[None]:
    with event.install_listener("numba:compile", _CompileNotice()):
        yield


def say(lines: Iterable[str]) -> None:
    print(*lines, sep="\n", flush=True)
