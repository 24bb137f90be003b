"""Tracker's tuned constants. The grids of speeds and sizes are in `bank.py`.

`benchmarks/ablation.py` measures what each is worth. Variances are in units of the noise.
"""

from typing import NamedTuple

from drift_gym.core.compiled.jit import struct


@struct
class Constants(NamedTuple):
    # Exploration, in standard deviations.
    optimism: float = 1.0
    chance: float = 0.25
    late_chance: float = 0.5
    late: float = 30.0  # rounds of waiting at which play is halfway to that for batches
    ramp_end: float = 8.0  # ln of the rounds per action after which the bonus has its full size
    # Doubt.
    doubt: float = 0.022
    crowding: float = 1.15  # in loud noise, doubt falls with this power of the number of arms
    least_spread: float = 0.02
    # How often a change is expected: so many in the rounds so far, plus `calm` rounds.
    drifts: float = 0.06
    level_drifts: float = 0.015
    jumps: float = 0.45
    level_jumps: float = 0.04
    calm: float = 60.0
    # Selection.
    alike: float = 0.15  # the first weight of each guess that the means are close together
    behind: float = 0.4  # of its prior weight, before a filter starts again
    plausible: float = 0.08  # of the leader's weight
    most_gain: float = 100.0  # on the leader, from one reward, so that no freak decides alone
    trend_life: float = 8.0  # in memories
    # Amounts.
    tail: float = 20.0  # squared deviations; beyond them a wide forecast gets no extra credit
    cut: float = 1.0  # of the rewards' range: how far outside it one reward may count
    arm_prior: float = 2.0  # rewards for each unit of kurtosis, before an arm's noise is its own
    # Clicks.
    edge: float = 1.8  # standard deviations that a rate is kept from 0 and 1
    angle_variance: float = 0.3  # of an angle about which nothing is known
    link_variance: float = 2.0  # likewise, of a logit or probit
    # Averages over time.
    recent: float = 30.0  # rewards
    usual: float = 2000.0  # rewards, for the noise and the spread of the means
    contradiction: float = 5.0  # standard errors between a belief and the recent rewards


TUNED = Constants()
