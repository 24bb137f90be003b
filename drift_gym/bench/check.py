"""A quick test of the things that `evaluate` expects of an agent."""

import pickle
from typing import Any

import cloudpickle
import numpy as np

from drift_gym.bench.plan.calling import chooser
from drift_gym.bench.plan.entrants import Entrant, parse_entrants
from drift_gym.bench.plan.env_testbed import EnvTestbed
from drift_gym.bench.plan.scenario import make_scenario
from drift_gym.bench.plan.views import view_for
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import ORACLE_KEYS
from drift_gym.core.problem import FAMILY_IDS


def check_agent(
    agent: object,
    env: str | None = None,
    *,
    env_kwargs: dict[str, Any] | None = None,
    rounds: int = 200,
) -> None:
    """Raise a ValueError unless the agent plays valid actions, repeats under a seed, and pickles.

    `agent` is a class or a name. Without `env` it is tried on each family in its `families`
    attribute, or on DriftingArmed-v0 if it has none.

    Examples:
        >>> check_agent("random", "DriftingArmed-v0") is None
        True
    """
    (entrant,) = parse_entrants([agent])
    families = getattr(entrant.kind, "families", ["armed"])
    ids = [FAMILY_IDS[checks.choice("families", family, FAMILY_IDS)] for family in families]
    for env_id in [env] if env else ids:
        scenario = make_scenario(env_id, env_kwargs or {}, 1)
        scenario.enter([entrant])
        testbed = scenario.testbed
        assert isinstance(testbed, EnvTestbed)
        count = min(checks.integer("rounds", rounds), testbed.problem.horizon)
        plain = _actions(entrant, testbed, count)
        if not np.array_equal(plain, _actions(entrant, testbed, count)):
            raise ValueError(
                f"agent {entrant.label!r} is not repeatable on {env_id}: one seed gave two "
                "sequences of actions. Draw from numpy.random.default_rng(seed) alone"
            )
        if not np.array_equal(plain, _actions(entrant, testbed, count, pickle_at=count // 2)):
            raise ValueError(
                f"agent {entrant.label!r} plays differently on {env_id} after pickling"
            )


def _actions(
    entrant: Entrant, testbed: EnvTestbed, rounds: int, pickle_at: int = -1
) -> list[Array]:
    testbed.begin(0)
    agent, actions = entrant.build(testbed, 0), []
    env = view_for(agent, testbed.fresh(), testbed.problem)
    obs, info = env.reset(seed=0)
    for method in ("act", "update"):
        if not callable(getattr(agent, method, None)):
            raise ValueError(f"agent {entrant.label!r} has no method {method!r}")
    for t in range(rounds):
        if t == pickle_at:
            try:
                agent = pickle.loads(cloudpickle.dumps(agent))
            except Exception as error:
                raise ValueError(f"agent {entrant.label!r} cannot be pickled: {error}") from error
        action = chooser(agent, testbed)(obs, info.get("action_mask"))
        try:
            next_obs, reward, _, _, info = env.step(action)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"agent {entrant.label!r} played an invalid action in round {t}: {error}"
            ) from None
        actions.append(np.array(action))
        told = {key: value for key, value in info.items() if key not in ORACLE_KEYS}
        agent.update(obs, action, float(reward), told | {"round": t})
        obs = next_obs
    return actions
