"""DriftingAds-v0."""

import dataclasses
import functools
import math

import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Chunk
from drift_gym.core.links import linked
from drift_gym.core.problem import INSIDE, Problem
from drift_gym.data.arguments import TableSource
from drift_gym.drift.kinds import Drift, DriftArgument, DriftSpec
from drift_gym.drift.paths import Path, Surges, draw_bursts
from drift_gym.drift.regions import Box
from drift_gym.envs.base.action_sets import inner_products
from drift_gym.envs.base.availability import AvailableArgument, horizon_of
from drift_gym.envs.base.features import FeatureEnv
from drift_gym.envs.base.rewards import Rewards, pay_by_chance
from drift_gym.envs.base.settings import refuse_unused

_CATALOGUE = 200
_SURGE = 3.0


class DriftingAds(FeatureEnv):
    """Each round brings a user and candidate ads; about 2% of random ads are clicked.

    - Observation: for each candidate, a constant and its topics weighted by the user's
      interests, (n_actions, dim) float32.
    - Action: the index of a candidate.
    - Reward: a click, with a probability that is logistic in the features.
    - End: truncated at the horizon.

    Arguments:
        dim: one more than the number of topics (6).
        n_actions: candidates in a round (10).
        drift: by default, slow drift with eight surges of interest in a topic.
    """

    def __init__(
        self,
        *,
        dim: int | None = None,
        n_actions: int = 10,
        horizon: int | None = None,
        noise: float = 0.1,
        drift: DriftArgument = None,
        available: AvailableArgument = None,
        instance_seed: int | None = None,
        data: TableSource | None = None,
        render_mode: str | None = None,
    ) -> None:
        refuse_unused("with this environment; DriftingGLM-v0 takes a table of clicks", data=data)
        spec = DriftSpec({"kind": "piecewise_linear", "changes": 4} if drift is None else drift)
        dim = checks.integer("dim", spec.dim("dim", dim, 6), 2)
        count = checks.integer("n_actions", n_actions)
        checks.fits_memory(f"n_actions={count} with dim={dim}", count, dim, 4)
        # The constant feature is 1/√2, so the base rate lies near the logistic of -4, or 1.8%.
        centre = np.append(-4 * math.sqrt(2), np.zeros(dim - 1))
        box = Box(centre, np.append(0.4, np.full(dim - 1, 2.0)))
        theta_drift = spec.place(box, spec.horizon(horizon_of(available, horizon)))
        if drift is None:
            widened = Box(box.centre, box.half + np.append(0, np.full(dim - 1, _SURGE)))
            draw = functools.partial(_with_surges, theta_drift)
            theta_drift = dataclasses.replace(theta_drift, draw=draw, norm=widened.norm, pick=None)
        reward_model, norm = Rewards("bernoulli", noise), theta_drift.norm or 1.0
        problem = Problem(
            "glm", dim, theta_drift.horizon, reward_model.scale, theta_norm=norm, n_actions=count
        )
        names = ["base rate", *(f"topic {i}" for i in range(1, dim))]
        super().__init__(
            problem, theta_drift, reward_model, available, instance_seed, render_mode, names
        )
        topics = np.random.default_rng(0).standard_normal((_CATALOGUE, dim - 1))
        self._ads = topics / np.linalg.norm(topics, axis=1, keepdims=True)

    def _draw(self, start: int, theta: Array) -> Chunk:
        ads = self._features(start, len(theta))
        rates = linked("logistic", inner_products(ads, theta))
        clicks = pay_by_chance(rates, *self._draw_noise(len(theta)))
        return self._chunk_of(ads, theta, rates, clicks)

    def _features(self, start: int, rows: int) -> Array:
        draws = self._set_rng.random((rows, self._count + self.problem.dim - 1))
        candidates = self._ads[(draws[:, : self._count] * _CATALOGUE).astype(int)]
        interests = 0.4 + 0.6 * draws[:, None, self._count :]
        features = np.concatenate([np.ones((rows, self._count, 1)), candidates * interests], axis=2)
        return (features * (INSIDE / math.sqrt(2))).astype(np.float32)


def _with_surges(calm: Drift, rng: np.random.Generator) -> Path:
    return Surges(calm.draw(rng), draw_bursts(rng, 8, calm.horizon, range(1, calm.dim), _SURGE))
