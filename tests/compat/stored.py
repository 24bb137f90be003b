"""Checks that the tests of every release share."""

import json
import pickle

import numpy as np
import pytest
from scipy.special import expit, ndtr

import agents


def opened(path):
    return agents.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())


def records(frame):
    return json.loads(frame.to_json(orient="records", double_precision=15))


def assert_same_rows(now, then):
    for row, released in zip(now, then, strict=True):
        for key, value in released.items():
            if key == "rounds_per_second":
                assert (row[key] is None) == (value is None)
            else:
                assert row[key] == pytest.approx(value), key


def assert_goes_on(tracker, env):
    """A reward moves the estimate by at most as many deviations as it was itself off.

    That holds for any Kalman filter. This reward is one deviation of the noise above its forecast.
    """
    problem, before, deviation = tracker.problem, tracker.estimate, tracker.uncertainty
    obs, _ = env.reset(seed=0)
    action = tracker.act(obs)
    if problem.family == "contextual":
        means = before @ obs
    else:
        means = obs @ before if problem.family in ("linear", "glm") else before
    if problem.rewards == "bernoulli" and problem.family in ("glm", "contextual"):
        means = ndtr(means) if problem.link == "probit" else expit(means)
    rewards = means + (np.sqrt(means * (1 - means)) if problem.rewards == "bernoulli" else 0.1)
    rewards = rewards.clip(max=1) if problem.rewards == "bernoulli" else rewards
    if problem.family == "combinatorial":
        tracker.update(obs, action, rewards @ action, {"chosen": action, "item_rewards": rewards})
    else:
        tracker.update(obs, action, rewards[action])
    assert 0 < (np.abs(tracker.estimate - before) / deviation).max() < 1
