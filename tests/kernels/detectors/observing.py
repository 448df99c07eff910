import math

import numpy as np

from countstream.kernels.detectors import usual
from countstream.kernels.records import table

LEVEL = 200.0


def observations(shares, peer_departure=0.0, special=False):
    """Yield observations of counts at these shares of a level that stays put."""
    level, observation = table(usual.Usual, 1)[0], table(usual.Observation, 1)[0]
    level.level = LEVEL
    for hour, count in enumerate(np.random.default_rng(0).poisson(LEVEL * np.asarray(shares)).tolist()):
        observation.hour, observation.count, observation.forecast, observation.special = hour, count, LEVEL, special
        observation.residual = (count - LEVEL) / math.sqrt(LEVEL)
        usual.set_departure(level, 1.0, observation)
        usual.set_peer_departure(level, peer_departure, observation)
        yield observation
