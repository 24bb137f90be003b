"""SW-UCB against the paper's formulas, recomputed from scratch in NumPy."""

from collections import deque

import numpy as np
import pytest
from helpers import make, rounds
from scipy import optimize, stats
from scipy.special import expit

from agents import SWUCB
from drift_gym import Problem


def ridge_index(features, history, beta, penalty=1.0):
    x = np.array([row for row, _ in history]).reshape(-1, features.shape[1])
    inverse = np.linalg.inv(penalty * np.eye(features.shape[1]) + x.T @ x)
    theta = inverse @ x.T @ np.array([reward for _, reward in history])
    return features @ theta + beta * np.sqrt(np.sum(features @ inverse * features, axis=1))


@pytest.mark.parametrize("window", [1, 3, 40, 5000])
@pytest.mark.parametrize(
    ("name", "options", "model"), [("Linear", {"dim": 4}, None), ("Armed", {"n_arms": 4}, "linear")]
)
def test_linear_choice_maximises_the_index(name, options, model, window):
    env, history = make(name, horizon=1300, **options), deque(maxlen=window)
    beta = 0.1 * np.sqrt(4 * np.log((1 + window) * 1300)) + 1
    for obs, action, reward, _ in rounds(env, SWUCB(env, window=window, model=model)):
        features = np.eye(4) if model else obs.astype(float)
        index = ridge_index(features, history, beta)
        assert index[action] >= index.max() - 1e-9
        history.append((features[action], reward))


@pytest.mark.parametrize(
    ("window", "noise", "scale"), [(2, 0.1, 1), (60, 0.1, 1), (60, 0, 1), (60, 0.5, 0.2)]
)
def test_armed_choice_maximises_the_index(window, noise, scale):
    env, history = make("Armed", n_arms=4, horizon=1300, noise=noise), deque(maxlen=window)
    beta = scale * noise * np.sqrt(2 * np.log(2 * 4 * 1300**2))
    for _, action, reward, _ in rounds(env, SWUCB(env, window=window, exploration=scale)):
        seen = [[y for arm, y in history if arm == i] for i in range(4)]
        index = [np.mean(y) + beta / np.sqrt(len(y)) if y else np.inf for y in seen]
        assert index[action] >= max(index) - 1e-9
        history.append((action, reward))


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["top_m", "matching", "path", "blocks"])
def test_item_choice_maximises_the_index(structure):
    env = make("Combinatorial", n_items=9, size=3, structure=structure, horizon=1100)
    sets, history = np.array(list(env.unwrapped.problem.feasible_set)), deque(maxlen=50)
    for _, action, _, info in rounds(env, SWUCB(env, window=50)):
        counts, sums = np.sum(history, axis=0) if history else np.zeros((2, 9))
        index = sums / np.maximum(counts, 1) + 4 * 0.5 * np.sqrt(
            np.log(2 * 9 * 1100**2) / (counts + 1)
        )
        assert action @ index >= (sets @ index).max() - 1e-5
        history.append((info["chosen"], info["item_rewards"]))


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 0.001])
@pytest.mark.parametrize(
    ("link", "actions"), [("logistic", "fixed"), ("probit", "fixed"), ("logistic", "fresh")]
)
def test_glm_choice_maximises_the_index(link, actions, scale):
    d, w, T = 3, 40, 300
    env = make("GLM", dim=d, n_actions=8, horizon=T, link=link, actions=actions)
    curve, S = (stats.logistic, 3) if link == "logistic" else (stats.norm, 2)
    mu = expit if link == "logistic" else curve.cdf
    xs, ys, forced = np.zeros((0, d)), np.zeros(0), []
    for t, (obs, action, reward, _) in enumerate(
        rounds(env, SWUCB(env, window=w, exploration=scale))
    ):
        features, x, y = obs.astype(float), xs[-w:], ys[-w:]
        if actions == "fixed" and t % w < d:
            forced.append(action)
            assert action == forced[t % w]
        else:
            floor = np.linalg.eigvalsh(xs[:d].T @ xs[:d])[0] if forced else 1
            logs = np.log(w) * np.log(2 * d * T**2) * (3 + 2 * np.log(1 + 2 / floor))
            beta = scale * 2 * curve.pdf(0) * np.sqrt(2 * d * logs) / curve.pdf(S)
            equation = lambda v, x=x, y=y: x.T @ (y - mu(x @ v)) - 0.01 * v  # noqa: E731
            theta = optimize.root(equation, np.zeros(d), method="lm", tol=1e-13).x
            theta *= S / max(np.linalg.norm(theta), S)
            inverse = np.linalg.inv(x.T @ x + (0 if forced else np.eye(d)))
            index = mu(features @ theta) + beta * np.sqrt(
                np.sum(features @ inverse * features, axis=1)
            )
            assert index[action] >= index.max() * (1 - 1e-5)
        xs, ys = np.vstack([xs, features[action]]), np.append(ys, reward)


def test_windows_are_the_papers():
    T, B = 100_000, 8
    beta = 0.1 * np.sqrt(5 * np.log(T + T**2)) + 1
    bar = (
        5 ** (1 / 3) * T ** (2 / 3) / 2 ** (1 / 3) * beta ** (2 / 3) * np.log(1 + T / 5) ** (1 / 3)
    )
    assert SWUCB(make("Linear")).window == np.ceil(bar)
    assert SWUCB(make("Linear"), budget=B).window == np.ceil(bar / 4)
    assert SWUCB(make("GLM", dim=10), budget=B).window == 2500  # (10**6) ** (2 / 3) / 4
    assert SWUCB(make("Armed", n_arms=100), budget=B).window == 2500
    assert SWUCB(make("Combinatorial", n_items=400)).window == 10_000
    assert SWUCB(make("Armed"), budget=0).window == T
    assert SWUCB(make("Armed"), budget=1e20).window == 1


def test_estimate_is_exact_after_a_million_rounds():
    rng, count = np.random.default_rng(0), 10**6 + 999  # just before a rebuild would hide any error
    sets = rng.normal(size=(1000, 1, 5)) / 3
    rewards = rng.normal(size=count)
    agent = SWUCB(Problem("linear", 5, count), window=250)
    for t, reward in enumerate(rewards.tolist()):
        agent.update(sets[t % 1000], 0, reward)
    x = sets[np.arange(count - 250, count) % 1000, 0]
    direct = np.linalg.solve(np.eye(5) + x.T @ x, x.T @ rewards[-250:])
    assert np.abs(agent.estimate - direct).max() < 1e-8


@pytest.mark.parametrize("name", ["Linear", "Armed", "Combinatorial"])
def test_confidence_bounds_cover_the_truth(name):
    """Each bound may fail with probability 1/T. A tenth of it must fail, or the test is idle."""
    options = {"actions": "orthogonal"} if name == "Linear" else {}
    env = make(name, horizon=1500, noise=0.5, drift={"kind": "rotation", "turns": 0.02}, **options)
    agent = SWUCB(env, window=100)
    path, worst = [], 0
    first, _ = env.reset(seed=0)
    path.append(env.unwrapped.theta)
    for obs, *_ in rounds(env, agent, count=1499, obs=first):
        if len(path) > 30 and len(path) % 5 == 0:
            features = obs if name == "Linear" else np.eye(len(path[0]))
            moves = np.diff(path[-101:], axis=0)
            drift = np.linalg.norm(moves, ord=2 if name == "Linear" else np.inf, axis=1).sum()
            radius = agent.scores(obs) - features @ agent.estimate
            error = np.abs(features @ (agent.estimate - path[-1]))
            worst = max(worst, ((error - drift) / radius).max())
        path.append(env.unwrapped.theta)
    assert 0.1 < worst <= 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 0}, "window"),
        ({"window": 1.5}, "window"),
        ({"window": 10**9}, "limit is 512 MiB"),
        ({"budget": -1}, "budget"),
        ({"window": 5, "budget": 1}, "not both"),
        ({"exploration": float("inf")}, "exploration"),
        ({"model": "glm"}, "model"),
        ({"ridge": 2}, "ridge"),
        ({"windw": 5}, "windw"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SWUCB(make("Armed"), **options)
