"""DriftingArmed-v0."""

from drift_gym.core import checks
from drift_gym.core.problem import REWARDS
from drift_gym.data.arguments import TableSource
from drift_gym.drift.kinds import DriftArgument, DriftSpec, fixed
from drift_gym.drift.regions import Ball
from drift_gym.envs.base.env import DriftingEnv, refuse_unused
from drift_gym.envs.base.means import RANGE_KEYS, mean_box, mean_problem


class DriftingArmed(DriftingEnv):
    """A d-armed bandit whose means drift, by formula or as in a table.

    Observation: the elapsed share of the horizon, (1,) float32.
    Action: the index of an arm.
    Reward: the arm's mean plus Gaussian noise, or a Bernoulli draw.
    End: truncated at the horizon.

    Arguments:
        n_arms: d (2); with data, keep the arms with the largest total count (all).
        rewards: "gaussian" (the default) or "bernoulli"; with data, as the table suggests.
        data: a file or DataFrame, long (time, arm, reward, count) or wide; or "flights".
        arms: with data, the names of the arms to keep.
    """

    def __init__(
        self,
        *,
        n_arms: int | None = None,
        rewards: str | None = None,
        horizon: int | None = None,
        noise: float = 0.1,
        drift: DriftArgument = None,
        instance_seed: int | None = None,
        data: TableSource | None = None,
        columns: dict[str, str] | None = None,
        period: str | int | None = None,
        arms: list[str] | list[int] | None = None,
        read: dict[str, str] | None = None,
        render_mode: str | None = None,
    ) -> None:
        if rewards is not None:
            checks.choice("rewards", rewards, REWARDS)
        spec, names = DriftSpec(drift, RANGE_KEYS), None
        horizon = spec.horizon(horizon)
        if data is None:
            refuse_unused("without data", columns=columns, period=period, arms=arms, read=read)
            rewards, dim = rewards or "gaussian", spec.dim("n_arms", n_arms, 2)
            papers = rewards == "gaussian" and spec.kind == "piecewise_linear"
            on_sphere = papers and spec.options.keys().isdisjoint(RANGE_KEYS)
            placed = spec.place(Ball(dim) if on_sphere else mean_box(spec, dim), horizon)
        else:
            from drift_gym.data.arms import fit_arms

            refuse_unused("with data, which sets the drift", drift=drift)
            fit = fit_arms(data, columns, period, read, n_arms, arms, rewards, horizon)
            rewards, names, placed = fit.rewards, fit.names, fixed(fit.means, horizon)
        problem = mean_problem("armed", placed, rewards, noise)
        super().__init__(problem, placed, instance_seed, render_mode, names)
