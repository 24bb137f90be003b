import numpy as np
import pytest
from helpers import BY_FAMILY, builder, make, pairings, rounds
from scipy import stats
from scipy.special import ndtr

from agents.engine.propensities import of_independent_scores

SINGLE = [p for family in BY_FAMILY if family != "combinatorial" for p in pairings(family)]
CLICKS = [(agent, "Armed", {"n_arms": 4, "rewards": "bernoulli"}) for agent in ("ts", "tracker")]
ON_A_SCHEDULE = "bob", "moving-window", "glr-klucb", "m-ucb", "dal"


@pytest.mark.parametrize(("name", "env_name", "options"), SINGLE + CLICKS)
def test_choices_follow_the_propensities(name, env_name, options):
    env = make(env_name, horizon=9000, noise=1, **options)
    agent, count = builder(name)(env, seed=0), env.action_space.n
    obs = list(rounds(env, agent, count=12))[-1][0]
    mask, expected, seen = np.arange(count) != 1, np.zeros(count), np.zeros(count)
    steady = not name.startswith(ON_A_SCHEDULE)
    for t in range(3000 if steady else 400):
        if t == 0 or not steady:
            before = agent.__getstate__()["arrays"]
            now = agent.propensities(obs, mask)
            assert all((a == before[k]).all() for k, a in agent.__getstate__()["arrays"].items())
        expected += now
        seen[agent.act(obs, mask)] += 1
    assert expected[1] == 0 and expected.sum() == pytest.approx(seen.sum())
    assert (np.abs(seen - expected) <= 4 * np.sqrt(expected) + 2).all()


def test_the_integral_matches_the_formula_for_two_normal_scores():
    means, spreads = np.array([0.0, 99, 1.0, -50]), np.array([2.0, 1, 0.01, 0])
    found = of_independent_scores(means, spreads, np.array([True, False, True, True]), ndtr)
    first = stats.norm.cdf(-1 / np.hypot(2, 0.01))
    assert found == pytest.approx([first, 0, 1 - first, 0], abs=1e-5)
