"""What a user sees while waiting for a replay."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from countstream.streamer.compiling import compile_engine


@contextmanager
def progress_bar(total: int, label: str) -> Iterator[Callable[[int], object]]:
    """A bar on a terminal, after that of the compiler."""
    compile_engine()
    with tqdm(total=total, desc=label, unit=" counts", unit_scale=True, disable=None, leave=False) as bar:
        yield bar.update
