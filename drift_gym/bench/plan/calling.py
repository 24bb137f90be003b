"""How an agent is called: with a mask or without, and as a batch of one."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from drift_gym.bench.plan.testbed import Testbed
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import Action, Info

NO_MASK = "takes no mask, but not every action is available here: it needs act(obs, mask)"


def takes_mask(act: Callable[..., object], unbound: int = 0) -> bool:
    """A second argument counts as one, unless its default shows that it is a setting."""
    rest = list(inspect.signature(act).parameters.values())[unbound:]
    if any(p.name == "mask" or p.kind is p.VAR_POSITIONAL for p in rest):
        return True
    return any(
        p.kind <= p.POSITIONAL_OR_KEYWORD and p.default in (None, p.empty) for p in rest[1:2]
    )


def chooser(agent: Any, testbed: Testbed) -> Callable[[Array, Array | None], Action]:
    """The agent's `act`, as a function of the observation and the mask."""
    if not testbed.has_masks:
        return lambda obs, mask: agent.act(obs)
    if not takes_mask(agent.act):
        raise ValueError(f"the agent {NO_MASK}")
    if "mask" in inspect.signature(agent.act).parameters:
        return lambda obs, mask: agent.act(obs, mask=mask)
    return agent.act


def stated_chances(agent: Any, obs: Array, mask: Array | None, count: int) -> Array:
    """What its method `propensities` says."""
    masked = mask is not None and "mask" in inspect.signature(agent.propensities).parameters
    chances = np.array(agent.propensities(obs, **{"mask": mask} if masked else {}), float)
    if chances.shape != (count,) or chances.min() < 0 or not abs(chances.sum() - 1) < 1e-4:
        raise ValueError(f"propensities must be {count} probabilities that sum to 1, got {chances}")
    return chances


def transcript_of(agent: Any) -> list[Info] | None:
    return agent.transcript if getattr(agent, "reads_text", False) is True else None


def rows_of(actions: Any, seeds: int) -> Array:
    """A copy of what a batched agent's `act` returned, which may be a tensor."""
    rows = np.asarray(actions).copy()
    if rows.shape[:1] != (seeds,):
        raise ValueError(
            f"a batched agent's act must return a row for each of its {seeds} seeds, "
            f"got the shape {rows.shape}"
        )
    return rows


class BatchOfOne:
    """A batched agent that was built for one seed, called as any other agent is."""

    def __init__(self, agent: Any, testbed: Testbed) -> None:
        self._agent, self._choose = agent, chooser(agent, testbed)
        self.sees_as_trainers_do = getattr(agent, "sees_as_trainers_do", None)

    def act(self, obs: Array, mask: Array | None = None) -> Any:
        return rows_of(self._choose(_row(obs), _row(mask)), 1)[0]

    def update(self, obs: Array, action: Action, reward: float, info: Info) -> None:
        told = {key: value if key == "round" else _row(value) for key, value in info.items()}
        self._agent.update(_row(obs), _row(action), _row(reward), told)

    @property
    def propensities(self) -> Callable[..., Array]:
        """A property, so that it is missing if the agent has none."""
        own = self._agent.propensities

        def of_one(obs: Array, mask: Array | None = None) -> Array:
            takes = mask is not None and takes_mask(own)
            return np.asarray(own(_row(obs), _row(mask)) if takes else own(_row(obs)))[0]

        return of_one

    @property
    def estimate(self) -> Array | None:
        found = getattr(self._agent, "estimate", None)
        return None if found is None else np.asarray(found)[0]

    @property
    def diagnostics(self) -> Info:
        found = getattr(self._agent, "diagnostics", {})
        return {name: np.squeeze(np.asarray(row))[()] for name, row in found.items()}


def _row(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _row(part) for key, part in value.items()}
    return None if value is None else np.array([value])
