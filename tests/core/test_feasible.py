import itertools

import numpy as np
import pytest

from drift_gym import FeasibleSet

ROADS = [(0, 1), (1, 0), (0, 1), (1, 2), (2, 1), (0, 2), (2, 3), (1, 3), (3, 0), (2, 2), (2, 4)]
NESTED = [[1, 1, 1, 0], [1, 1, 0, 0], [0, 0, 1, 1], [0, 1, 0, 0]]


def crosses(links, chosen, source, target):
    """Whether the chosen links form one simple path."""
    exits = dict(links[i] for i in chosen)
    node, seen = source, []
    while node in exits and node not in seen:
        seen.append(node)
        node = exits[node]
    return node == target and len(seen) == len(chosen) and target not in seen


CASES = {
    "top_m": (FeasibleSet.top_m(7, 3), lambda s: len(s) == 3),
    "blocks": (FeasibleSet.blocks(6, 2), lambda s: s in [(0, 1), (2, 3), (4, 5)]),
    "matching": (
        FeasibleSet.matching(12, 3),
        lambda s: [i // 4 for i in s] == [0, 1, 2] and len({i % 4 for i in s}) == 3,
    ),
    "path": (
        FeasibleSet.path(8, 2),
        lambda s: crosses([(0, 1), (0, 2)] * 2 + [(1, 3), (2, 3)] * 2, s, 0, 3),
    ),
    "listed": (FeasibleSet.listed(NESTED), lambda s: [int(i in s) for i in range(4)] in NESTED),
    "routes": (FeasibleSet.routes(ROADS, 0, 3), lambda s: crosses(ROADS, s, 0, 3)),
}


def brute_force(kind):
    feasible, allowed = CASES[kind]
    items = range(feasible.n_items)
    subsets = (s for size in items for s in itertools.combinations(items, size + 1))
    return feasible, np.array([np.isin(items, s) for s in sorted(filter(allowed, subsets))], float)


@pytest.mark.parametrize("kind", CASES)
def test_solver_finds_the_best_set(kind):
    feasible, sets = brute_force(kind)
    for scores in np.random.default_rng(0).uniform(
        -1, 0 if kind == "routes" else 1, (200, sets.shape[1])
    ):
        assert (feasible.best(scores) == sets[np.argmax(sets @ scores)]).all()


@pytest.mark.parametrize("kind", CASES)
def test_sets_are_listed_and_decode_to_themselves(kind):
    feasible, sets = brute_force(kind)
    assert sorted(map(tuple, feasible)) == sorted(map(tuple, sets))
    assert all((feasible.best(row) == row).all() and row in feasible for row in sets)
    assert np.ones(feasible.n_items) not in feasible


@pytest.mark.parametrize("kind", ["top_m", "blocks", "matching", "path"])
def test_ties_go_to_the_lowest_index(kind):
    feasible, sets = brute_force(kind)
    for scores in np.random.default_rng(1).integers(-1, 2, (200, sets.shape[1])):
        assert (feasible.best(scores) == sets[np.argmax(sets @ scores)]).all()


def test_a_large_matching_of_ties_is_the_diagonal():
    assert (FeasibleSet.matching(400, 20).best(np.ones(400)) == np.eye(20).ravel()).all()


def test_any_scores_decode_to_a_route():
    routes, sets = brute_force("routes")
    for scores in np.random.default_rng(2).integers(-1, 2, (200, len(ROADS))):
        assert (sets == routes.best(scores)).all(axis=1).any()


def test_huge_families_are_never_enumerated():
    scores = np.random.default_rng(0).normal(size=2500)
    assert FeasibleSet.top_m(2500, 50).best(scores) @ scores == pytest.approx(
        np.sort(scores)[-50:].sum()
    )
    assert (
        FeasibleSet.matching(2500, 50).best(scores).sum()
        == FeasibleSet.path(2500, 50).best(scores).sum()
        == 50
    )


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [(4, 0, "unreachable"), (0, 9, "not in the network"), (1, 1, "both")],
)
def test_impossible_journeys_are_refused(source, target, message):
    with pytest.raises(ValueError, match=message):
        FeasibleSet.routes(ROADS, source, target)
