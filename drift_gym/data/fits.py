"""From a table of arms to their means: as they are, or with the sampling noise taken out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.problem import NOISE
from drift_gym.data import periods
from drift_gym.data.arguments import Names, Period, TableSource, is_min
from drift_gym.data.arms import ArmLog, open_table, read_arms
from drift_gym.data.bundled import Bundled, bundled
from drift_gym.data.notes import note, reported
from drift_gym.data.periods import AUTO, Totals
from drift_gym.data.real.tracking import trackable_share

FITS = ("raw", "smooth")
_MUCH_NOISE = 0.3  # of the drift's variance


class ArmFit(NamedTuple):
    log: ArmLog
    rewards: str
    noise: float
    means: Array  # for a smooth fit, the least and the most that a draw can hold
    draw: Callable[[np.random.Generator], Array] | None
    # For measurements that are played with no noise added: how much they jitter by themselves.
    jitter: float = 0.0


@reported()
def fit_arms(
    data: TableSource,
    columns: Names,
    period: Period,
    read: Names,
    n_arms: int | None,
    arms: object,
    rewards: str | None,
    horizon: int | None,
    fit: str,
    goal: str | None,
) -> ArmFit:
    """A `horizon` of None stands for one round a period."""
    smooth = checks.choice("fit", fit, FITS) == "smooth"
    known = bundled(data)
    less_is_better = is_min(known.goal if known and goal is None else goal)
    table = open_table(data, columns, read)
    log = read_arms(table, columns, AUTO if smooth and period is None else period, n_arms, arms)
    if len(log.totals.names) == 1:
        note(f"there is only one arm, {log.totals.names[0]}, so every regret is 0")
    are_shares = log.binary or bool(known and known.is_rate and not smooth)
    told = rewards or ("bernoulli" if are_shares else "gaussian")
    if less_is_better:
        log = log.reversed(are_shares or (told == "bernoulli" and _within_0_and_1(log.totals)))
    if horizon is not None:
        periods.note_short_horizon(len(log.totals.sums), horizon)
    if smooth:
        return _smooth(log, told)
    if known and not known.path:
        return _as_measured(log, told, known)
    return _raw(log, told, rewards is None, period)


def _within_0_and_1(totals: Totals) -> bool:
    return bool(((totals.sums >= 0) & (totals.sums <= totals.weights)).all())


def _as_measured(log: ArmLog, rewards: str, known: Bundled) -> ArmFit:
    means = periods.filled_means(log.totals)
    name = known.name + f":{known.series}" * bool(known.series)
    note(f"about {trackable_share(means):.0%} of the drift in {name} can be tracked")
    if known.is_rate:
        return ArmFit(log, rewards, NOISE, means, None)
    steps = np.diff(means, axis=0)
    jitter = float(np.sqrt((steps**2).sum() / max(2 * steps.size, 1)))
    return ArmFit(log, rewards, 0.0, means, None, jitter)


def _smooth(log: ArmLog, rewards: str) -> ArmFit:
    from drift_gym.data.smooth.posterior import Posterior

    posterior = Posterior(log.totals, log.binary)
    if gaps := int((log.totals.weights == 0).sum()):
        note(f"the fit fills in {gaps:,} of {log.totals.weights.size:,} period means")
    if not log.binary:
        note(f"rewards are Gaussian; the table shows a noise of {posterior.noise:.3g}")
    return ArmFit(log, rewards, posterior.noise, posterior.bounds, posterior.draw)


def _raw(log: ArmLog, rewards: str, guessed: bool, period: Period) -> ArmFit:
    totals = log.totals
    means = periods.filled_means(totals)
    if guessed and not log.binary:
        shown = "" if totals.noise is None else f" the rows' spread of {totals.noise:.3g}"
        note(
            f"rewards are not successes out of a count, so they are Gaussian: means run from "
            f"{means.min():.3g} to {means.max():.3g}, and `noise` (0.1 unless set) should "
            f'match{shown}; fit="smooth" fits it'
        )
    if log.binary and rewards == "bernoulli" and (means > 1).any():
        note(f"capped {(means > 1).sum():,} period means at 1")
        means = means.clip(max=1)
    if (share := noise_share(totals, log.binary)) > _MUCH_NOISE:
        longer = "set period, such as period=day" if period is None else "use a longer period"
        note(
            f"about {share:.0%} of the drift in these raw means is sampling noise, which agents "
            f'will chase as if it were real: set fit="smooth", or {longer}'
        )
    return ArmFit(log, rewards, NOISE, means, None)


def noise_share(totals: Totals, binary: bool) -> float:
    """How much of the variance of the means over time their sampling explains; NaN if unknown."""
    seen = totals.weights > 0
    means, periods_seen = totals.means, seen.sum(axis=0)
    if not binary and totals.noise is None:
        return np.nan
    rates = (totals.sums.sum(axis=0) / totals.weights.sum(axis=0)).clip(0, 1)
    variance = rates * (1 - rates) if binary else (totals.noise or 0.0) ** 2
    sampling = variance * (1 - 1 / periods_seen) / np.where(seen, totals.weights, np.inf)
    observed = np.nansum((means - np.nanmean(means, axis=0)) ** 2)
    return min(float(sampling.sum() / observed), 1.0) if observed else 0.0
