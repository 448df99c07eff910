"""A journal that an older version left behind.

That version published estimates for the journal's hours, and nothing records under which revisions. So the hours are
estimated anew, and published under numbers that it cannot have reached: it revised an hour at most once for each
count or mark of the series, and once when it was overdue.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from countstream.streamer.contract.counts import Counts, Mark, SeriesKey
from countstream.streamer.contract.results import Output
from countstream.streamer.engine.engine import Engine
from countstream.streamer.store.journal import Tick


def take_over(engine: Engine, journal: Iterable[object]) -> Output:
    """Run the journal's input, and give what is now to be published."""
    outputs, counts, marks = [], Counter[SeriesKey](), 0
    for item in journal:
        if isinstance(item, Counts):
            counts.update(dict(zip(item.keys, np.bincount(item.key, minlength=len(item.keys)).tolist(), strict=True)))
            outputs.append(engine.feed(item))
        elif isinstance(item, Mark):
            marks += 1
            outputs.append(engine.mark(item))
        elif isinstance(item, Tick):
            outputs.append(engine.tick(item.now))
    return engine.republish(outputs, max(counts.values(), default=0) + marks + 1) if outputs else Output()
