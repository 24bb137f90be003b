"""Each kind of trained policy through `evaluate`, against a loop written by hand."""

from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3
import torch

import drift_gym
from agents import Pretrained
from drift_gym.wrappers import DelayedFeedback, EnumerateActions, ObserveMask, RecentFeedback

OPTIONS, SEEDS = {"horizon": 25}, [3, 4]


def by_hand(env, choose, seed):
    (obs, info), state, regret, done = env.reset(seed=seed), None, 0.0, False
    while not done:
        action, state = choose(obs, state, env.get_wrapper_attr("action_masks")())
        obs, _, _, done, info = env.step(action)
        regret += info["regret"]
    return regret


def ranked(env_id, policy, options=OPTIONS, **more):
    agent = {"it": partial(Pretrained, policy=policy, deterministic=True)}
    results = drift_gym.evaluate(env_id, agent, seeds=SEEDS, env_kwargs=options, jobs=1, **more)
    return pytest.approx(results.final_regret["it"].tolist())


def lively(algorithm, env, policy="MlpPolicy"):
    """Untrained, but with weights large enough for every input to change its choices."""
    kind = getattr(sb3_contrib, algorithm, None) or getattr(stable_baselines3, algorithm)
    model = kind("MlpLstmPolicy" if algorithm == "RecurrentPPO" else policy, env, seed=0)
    for name, weights in model.policy.named_parameters():
        torch.nn.init.normal_(weights, std=0.01 if "bias" in name else 2 / weights.shape[-1] ** 0.5)
    model.save("policy.zip")
    return model


@pytest.mark.parametrize(
    ("algorithm", "name"),
    [
        ("PPO", "Linear"),
        ("RecurrentPPO", "Armed"),
        ("QRDQN", "GLM"),
        ("TRPO", "Contextual"),
        *((algorithm, "Combinatorial") for algorithm in ("SAC", "TD3", "TQC")),
    ],
)
def test_a_model_its_file_and_its_bare_policy_play_as_by_hand(algorithm, name):
    env = gym.make(env_id := f"DriftRL/{name}-v0", **OPTIONS)
    model = lively(algorithm, env)

    def choose(obs, state, mask):
        return model.predict(obs, state, deterministic=True)

    right = [by_hand(env, choose, seed) for seed in SEEDS]
    forwarding = SimpleNamespace(predict=lambda obs, **rest: model.predict(obs, **rest))
    for policy in (model, "policy.zip", model.policy, forwarding):
        assert ranked(env_id, policy) == right
    agent = Pretrained(env, policy=model, deterministic=True)  # on the id's own observations
    assert by_hand(env, lambda obs, *_: (agent.act(obs), None), SEEDS[0]) == right[0]


@pytest.mark.parametrize("name", ["Armed", "Combinatorial"])
def test_a_masked_model_keeps_to_the_mask(name):
    options = OPTIONS | {"available": "random"}
    env = gym.make(env_id := f"DriftRL/{name}-v0", **options)
    env = env if name == "Armed" else EnumerateActions(env)
    model = lively("MaskablePPO", env)

    def choose(obs, state, mask):
        return model.predict(obs, action_masks=mask, deterministic=True)

    assert ranked(env_id, "policy.zip", options) == [by_hand(env, choose, s) for s in SEEDS]


@pytest.mark.parametrize("delay", [0, 4])
@pytest.mark.parametrize("env_id", ["DriftRL/Linear-v0", "DriftingLinear-v0"])
def test_a_function_gets_the_observations_of_the_id(env_id, delay):
    env = DelayedFeedback(gym.make(env_id, **OPTIONS), delay)
    weights = np.random.default_rng(0).normal(size=(6, gym.spaces.flatdim(env.observation_space)))

    def network(obs):
        return torch.as_tensor(weights @ obs.ravel()).argmax()

    right = [by_hand(env, lambda obs, *_: (int(network(obs)), None), seed) for seed in SEEDS]
    assert ranked(env_id, network, delay=delay) == right


def test_a_policy_that_ignores_the_mask_is_told_the_cure():
    options = OPTIONS | {"available": "random"}
    ranked("DriftRL/Armed-v0", lambda obs, mask: mask.argmax(), options)
    with pytest.raises(drift_gym.AgentError, match="MaskablePPO"):
        ranked("DriftRL/Armed-v0", lambda obs: 0, options)
    with pytest.raises(TypeError, match=r"partial\(agents.Pretrained"):
        drift_gym.evaluate("DriftRL/Armed-v0", [lambda obs: 0])


def test_a_function_that_samples_follows_the_seed():
    def sampling(obs, mask):
        return torch.multinomial(torch.as_tensor(mask, dtype=float), 1)[0]

    first, second = (ranked("DriftRL/Armed-v0", sampling) for _ in range(2))
    assert first == second.expected


def stacked(env):
    return gym.wrappers.FrameStackObservation(env, 3)


TRAINED_UNDER = {
    "stacked": ("DriftRL/Armed-v0", {}, [stacked]),
    "normalised": ("DriftRL/Armed-v0", {}, [gym.wrappers.NormalizeObservation]),
    "mask": ("DriftRL/Armed-v0", {"available": "random"}, [ObserveMask]),
    "features": ("DriftingLinear-v0", {"n_actions": 4}, [RecentFeedback, stacked]),
    "late": ("DriftingArmed-v0", {}, [partial(DelayedFeedback, delay=4), RecentFeedback, stacked]),
    "sets": ("DriftRL/Combinatorial-v0", {"available": "random"}, [EnumerateActions, stacked]),
}


@pytest.mark.parametrize("name", TRAINED_UNDER)
def test_a_model_under_any_wrappers_is_ranked_beside_bandits_that_play_past_them(name):
    env_id, options, wrappers = TRAINED_UNDER[name]
    env = gym.make(env_id, **OPTIONS, **options)
    for wrap in wrappers:
        env = wrap(env)
    spec = env.spec
    gym.register(
        wrapped_id := f"Wrapped{name}-v0",
        spec.entry_point,
        kwargs=spec.kwargs,
        additional_wrappers=spec.additional_wrappers,
    )
    model = lively("MaskablePPO", env, "MultiInputPolicy" if name == "mask" else "MlpPolicy")

    def choose(obs, state, mask):
        return model.predict(obs, action_masks=mask, deterministic=True)

    expected = [by_hand(gym.make(wrapped_id), choose, seed) for seed in SEEDS]
    late = {"delay": 4 * (name == "late"), "env_kwargs": OPTIONS | options}
    plain = drift_gym.evaluate(env_id, "sw-ucb", seeds=SEEDS, **late).final_regret["sw-ucb"]
    both = {"model": "pretrained,policy=policy.zip,deterministic=true", "bandit": "sw-ucb"}
    for world in (wrapped_id, gym.make(wrapped_id)):
        regret = drift_gym.evaluate(world, both, seeds=SEEDS, jobs=1).final_regret
        assert regret["model"] == pytest.approx(expected) and regret["bandit"] == pytest.approx(
            plain
        )


def test_a_registered_summary_of_rewards_keeps_to_a_delay():
    spec = RecentFeedback(gym.make("DriftingArmed-v0", horizon=8)).spec
    gym.register(
        "Summarised-v0",
        spec.entry_point,
        kwargs=spec.kwargs,
        additional_wrappers=spec.additional_wrappers,
    )
    knows = []
    policy = partial(Pretrained, policy=lambda obs: knows.append(bool(obs[1:].any())) or 0)
    drift_gym.evaluate("Summarised-v0", policy, seeds=1, jobs=1, delay=3)
    assert knows == [False] * 4 + [True] * 4


def test_rescaled_observations_are_noticed_under_a_wrapper_that_changes_none():
    def env():
        return gym.wrappers.RecordEpisodeStatistics(gym.make("DriftRL/Armed-v0"))

    vectors = stable_baselines3.common.vec_env
    stable_baselines3.DQN("MlpPolicy", env(), seed=0).learn(20).save("plain.zip")
    scaled = vectors.VecNormalize(vectors.DummyVecEnv([env]))
    stable_baselines3.DQN("MlpPolicy", scaled, seed=0).learn(20).save("scaled.zip")
    assert Pretrained(env(), policy="plain.zip").sees_as_trainers_do
    with pytest.raises(ValueError, match="rescaled observations"):
        Pretrained(env(), policy="scaled.zip")
