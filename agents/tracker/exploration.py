"""From the leader's forecasts to scores: optimism while rewards are prompt, and chance if not.

Optimism explores with the least waste, but would send a whole batch to one action.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from agents.engine import Candidates
from agents.engine.draws import uniform
from drift_gym.core.jit import Array, struct

_TAIL = 2e-4  # left out at each end: a table of the rest is much faster than a true normal draw
_QUANTILES = np.array([NormalDist().inv_cdf(p) for p in np.linspace(_TAIL, 1 - _TAIL, 2049)])
_SEASONED = 5.0  # the log of the rounds an action from which exploring is at its fullest
_LEAST_VARIANCE, _LEAST_SHARE = 1e-12, 1e-3


@struct
class Exploration(NamedTuple):
    """score = mean + optimism·(its deviation) + chance·z·(that of its difference from the best).

    Each z is a normal draw of its own. The factors are below those of UCB and Thompson sampling,
    because what is learnt under drift expires.
    """

    optimism: float
    chance: float
    late_optimism: float
    late_chance: float

    def score(self, out: Candidates, unit: float, lateness: float, rounds_each: float) -> None:
        """Leaves each score's own mean in `means`, and its standard deviation in `spreads`."""
        # With few rounds for each action, there is no time to be sure of the best.
        boldness = math.sqrt(unit * min(math.log(3 + rounds_each) / _SEASONED, 1.0))
        optimism = boldness * (self.optimism + lateness * (self.late_optimism - self.optimism))
        chance = boldness * (self.chance + lateness * (self.late_chance - self.chance))
        for k in range(len(out.means)):
            width = math.sqrt(max(out.widths[k], _LEAST_VARIANCE))
            out.means[k] += optimism * width
            # Never 0, so that equal actions share their traffic.
            out.spreads[k] = chance * max(math.sqrt(max(out.spreads[k], 0.0)), _LEAST_SHARE * width)
        for k in range(len(out.means)):
            place = uniform(out.rng) * (len(_QUANTILES) - 1)
            below = int(place)
            z = _QUANTILES[below] + (place - below) * (_QUANTILES[below + 1] - _QUANTILES[below])
            out.scores[k] = out.means[k] + out.spreads[k] * z


def draw_cdf(z: Array) -> Array:
    """The distribution function of the draws."""
    return np.interp(z, _QUANTILES, np.linspace(0, 1, len(_QUANTILES)))
