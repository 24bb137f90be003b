"""From the leader's forecasts to scores: optimism while rewards are prompt, and chance if not.

Optimism explores with the least waste, but would send a whole batch to one action.

    score = mean + (optimism + chance·z)·deviation, where each z is a normal draw of its own.

The factors are below those of UCB and Thompson sampling, because what is learnt under drift
expires. Optimism is higher for a neglected action, whose variance is many times the best one's.
"""

import math
from statistics import NormalDist

import numpy as np

from agents.engine import Candidates
from agents.engine.draws import uniform
from agents.tracker.clock import Clock
from agents.tracker.constants import Constants
from drift_gym.core.compiled.jit import Array, kernel

_TAIL = 2e-4  # left out at each end: a table of the rest is much faster than a true normal draw
_QUANTILES = np.array([NormalDist().inv_cdf(p) for p in np.linspace(_TAIL, 1 - _TAIL, 2049)])
REACH = float(_QUANTILES[-1])  # no draw is larger
_MOST_NEGLECT, _LEAST_VARIANCE = 100.0, 1e-12


@kernel
def shape_scores(out: Candidates, c: Constants, unit: float, clock: Clock, crowd: float) -> None:
    """Put each score's mean in `means`, and its standard deviation in `spreads`."""
    # With few rounds for each action, there is no time to be sure of the best.
    ramp = min(math.log(3 + clock.rounds[0] / crowd) / c.ramp_end, 1.0)
    boldness, late = math.sqrt(unit * ramp), clock.wait() / (clock.wait() + c.late)
    optimism = boldness * c.optimism * (1 - late)
    chance = boldness * (c.chance + late * (c.late_chance - c.chance))
    usual = max(out.widths[out.best(out.means)], _LEAST_VARIANCE) * math.sqrt(crowd)
    for k in range(len(out.means)):
        variance = max(out.widths[k], _LEAST_VARIANCE)
        neglect, width = min(1 + variance / usual, _MOST_NEGLECT), math.sqrt(variance)
        # As in KL-UCB+, the factor grows like √ln of that ratio. An eighth root is faster.
        out.means[k] += optimism * width * math.sqrt(math.sqrt(math.sqrt(neglect)))
        out.spreads[k] = chance * width


@kernel
def draw_scores(out: Candidates) -> None:
    for k in range(len(out.means)):
        place = uniform(out.rng) * (len(_QUANTILES) - 1)
        below = int(place)
        z = _QUANTILES[below] + (place - below) * (_QUANTILES[below + 1] - _QUANTILES[below])
        out.scores[k] = out.means[k] + out.spreads[k] * z


def draw_cdf(z: Array) -> Array:
    """The distribution function of the draws."""
    return np.interp(z, _QUANTILES, np.linspace(0, 1, len(_QUANTILES)))
