"""Environments that each release pickled: one that is new, and one after five of its 12 rounds."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import FIXTURES, make

import drift_gym

PICKLES = sorted(FIXTURES.glob("release-*/envs/*.pickle"))


def rewards(env, count):
    def step():
        if hasattr(env, "num_envs"):
            return env.step(np.zeros(2, int))[1]
        if isinstance(env.action_space, gym.spaces.Box):
            return env.step(np.linspace(-1, 1, env.action_space.shape[0], dtype="f4"))[1]
        return env.step(int(env.unwrapped.action_masks().argmax()))[1]

    return np.array([step() for _ in range(count)])


@pytest.mark.parametrize("file", PICKLES, ids=lambda file: f"{file.parts[-3]}_{file.stem}_")
def test_it_plays_on_as_it_would_have(file):
    then = json.loads(file.with_name("expected.json").read_text())[file.stem]
    envs = pickle.loads(pickle.dumps(pickle.loads(file.read_bytes())))
    playing, new = envs["playing"], envs["new"]
    assert np.allclose(rewards(playing, 7), then["rest"], rtol=1e-6)
    playing.reset()
    assert np.allclose(rewards(playing, 3), then["next"], rtol=1e-6)
    new.reset(seed=1)
    assert np.allclose(rewards(new, 3), then["seed 1"], rtol=1e-6)
    if not hasattr(new, "num_envs"):
        assert (new.unwrapped.variation_budget > 0) == bool(new.unwrapped.change_points)


@pytest.mark.parametrize("file", [file for file in PICKLES if file.stem == "armed"])
def test_evaluate_takes_it(file):
    old, new = pickle.loads(file.read_bytes())["new"], make("Armed", horizon=12)
    first, second = (drift_gym.evaluate(env, "ucb", seeds=2).final_regret for env in (old, new))
    assert (first["ucb"] == second["ucb"]).all()


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("drift_gym.envs.base.pickles.FORMAT", 99)
        stored = pickle.dumps(make("Armed"))
    with pytest.raises(ValueError, match="has format 99"):
        pickle.loads(stored)
