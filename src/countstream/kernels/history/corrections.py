"""What a mark has made of an hour's count, when it scales the count or moves another one there.

The cell holds the corrected count, so that filters, refits and reviews need to know nothing of such marks. The count
as it was received is kept beside the cell, so that a later mark can start from it again.
"""

from typing import Annotated

import numpy as np

from countstream.kernels.history.cells import Method
from countstream.kernels.records import I4, U1, Record


class Correction(Record):
    """It is all zeros for an hour whose cell holds the count as it was received."""

    factor: float  # The cell's count has been multiplied by this, if the method is BY_SCALING.
    received: I4  # This count came with the hour's stamp. It may be NO_COUNT.
    covered: U1  # It covers so many minutes.
    method: Annotated[
        Method, np.uint8
    ]  # It is BY_SCALING or BY_MOVING, or BY_COUNT if the hour has been left without a count.
    is_corrected: bool
