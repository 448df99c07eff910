"""What one commit gives the outside world."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from countstream.streamer.contract.counts import Mark
from countstream.streamer.contract.results import Alarm, Output, RefitReport, Rejection
from countstream.streamer.wire.incoming import Step
from countstream.streamer.wire.outgoing import Message


@dataclass
class Results:
    estimates: list[NDArray[np.void]] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)
    refusals: dict[int, str] = field(default_factory=dict)  # reasons by position in the batch
    released: list[Rejection] = field(default_factory=list)  # counts held since an earlier batch, and now refused
    refits: list[RefitReport] = field(default_factory=list)
    outcomes: Counter[str] = field(default_factory=Counter)
    marked_hours: int = 0
    full_fits: list[Message] = field(default_factory=list)

    def refuse(self, refusals: dict[int, str]) -> None:
        """Messages that never reached the engine."""
        self.refusals |= refusals
        self.outcomes["rejected"] += len(refusals)

    def add(self, output: Output, step: Step | None = None) -> None:
        self.estimates.append(output.estimates)
        self.alarms += output.alarms
        self.refits += output.refits
        self.marked_hours += output.marked_hours
        self.outcomes.update(output.outcomes)
        for rejection in output.rejections:
            row = 0 if step and isinstance(step.input, Mark) else rejection.row
            if step is None or row is None:
                self.released.append(rejection)
            else:
                self.refusals[int(step.positions[row])] = rejection.reason
