"""Migrates a journal whose output this version cannot reproduce, because an older format or estimator wrote it.

The journal's input is processed as if it were new. Every hour and alarm that it can have changed is then published
again, under revisions higher than any that the earlier version can have used.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import assert_never

import numpy as np

from countstream.streamer.contract.counts import HOUR, Acknowledgement, Counts, Mark, Reported, SeriesKey
from countstream.streamer.contract.results import Output
from countstream.streamer.engine.engine import Engine
from countstream.streamer.engine.republishing import Earlier
from countstream.streamer.pipeline import Recorded, Tick
from countstream.streamer.store.journal import Stretch

# Formats 1 and 2 do not say which revisions were used. Their releases revised an hour once for each count or mark of
# its series at most, and no more than this often as time passed.
REVISIONS_BY_TIME = 10


def migrate_journal(
    journal: Iterable[Stretch], apply: Callable[[Recorded], Output], engine: Callable[[], Engine]
) -> Output:
    """Run the journal's input, and return what is to be published again.

    `engine` is a function because `apply` replaces the engine when it undoes a failure.
    """
    republisher, earlier, rows, marks = engine().republisher(), Earlier(), Counter[SeriesKey](), 0
    failed = Output()
    for _, inputs, published in journal:
        for item in inputs:
            match item:
                case Counts() | Reported():
                    rows.update(dict(zip(item.keys, np.bincount(item.key).tolist(), strict=False)))
                    earlier.until = max(earlier.until, int(item.time.max(initial=0)) // HOUR)
                case Mark() | Acknowledgement():
                    marks += 1
                case Tick():
                    earlier.until = max(earlier.until, item.now // HOUR)
                case _:
                    assert_never(item)
            output = apply(item)
            republisher.note(output)
            failed.failures += output.failures
            reasons = {failure.refusal for failure in output.failures}  # The earlier run has reported the others.
            failed.rejections += [rejection for rejection in output.rejections if rejection.reason in reasons]
        if published is None:
            earlier.skipped = max(rows.values(), default=0) + marks + REVISIONS_BY_TIME
        else:
            earlier.revisions = max(earlier.revisions, published.revisions)
            earlier.alarms |= {alarm.id: alarm for alarm in published.alarms}
    to_republish = engine().republish(republisher, earlier)
    to_republish.failures, to_republish.rejections = failed.failures, failed.rejections
    return to_republish
