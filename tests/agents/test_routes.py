import pytest

import agents
from drift_gym import FeasibleSet, Problem

# A detour over the four lowest link numbers, and a direct link.
LINKS = [("s", "a"), ("a", "b"), ("b", "c"), ("c", "t"), ("s", "t")]


@pytest.mark.slow
@pytest.mark.parametrize(
    "build", [agents.SWUCB, agents.BOB, agents.Tracker, agents.SWThompson, agents.UCB]
)
def test_an_agent_that_thinks_every_link_free_takes_the_fewest(build):
    problem = Problem("combinatorial", 5, feasible_set=FeasibleSet.routes(LINKS, "s", "t"))
    assert build(problem, seed=0).act(None).tolist() == [0, 0, 0, 0, 1]


def test_the_environments_own_ties_still_go_to_the_lowest_link():
    routes = FeasibleSet.routes([("s", "a"), ("t", "s"), ("a", "t"), ("s", "t")], "s", "t")
    assert routes.best([0, 0, 0, 0]).tolist() == [1, 0, 1, 0]
