"""stable-baselines3 itself, and the wrappers that are made for it."""

import sys

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from helpers import NAMES, actions_of, env_id, make, mean_regret
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import agents
import drift_gym
from drift_gym.wrappers import EnumerateActions, RecentFeedback


def flat(name, **options):
    return gym.wrappers.FlattenObservation(make(name, **options))


class Recorder(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.actions = []

    def step(self, action):
        self.actions.append(np.array(action))
        return self.env.step(action)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NAMES)
def test_sb3s_checker_passes_and_ppo_trains(name):
    check_env(flat(name))
    check_env(RecentFeedback(make(name)))
    model = sb3.PPO(
        "MlpPolicy", flat(name, horizon=20), n_steps=32, batch_size=32, n_epochs=1, seed=0
    )
    before = model.policy.parameters_to_vector()
    assert (model.learn(32).policy.parameters_to_vector() != before).any()


@pytest.mark.slow
def test_subprocess_environments():
    envs = make_vec_env(
        "drift_gym:DriftingRouting-v0",
        2,
        seed=0,
        env_kwargs={"horizon": 1},
        vec_env_cls=SubprocVecEnv,
    )
    single = make("Routing", horizon=1)
    envs.reset(), single.reset(seed=1)
    _, _, done, infos = envs.step(np.zeros((2, 51)))
    envs.close()
    assert done.all() and infos[1]["regret"] == single.step(np.zeros(51))[4]["regret"]


@pytest.mark.parametrize(
    ("agent", "name", "options"),
    [
        ("PPO", "Linear", {}),
        ("PPO", "Combinatorial", {}),
        ("PPO", "Combinatorial", {"use_sde": True, "sde_sample_freq": 5}),
        ("A2C", "Combinatorial", {"use_sde": True, "policy_kwargs": {"squash_output": True}}),
        ("A2C", "Armed", {}),
        ("DQN", "Linear", {}),
        ("DQN", "Linear", {"train_freq": (8, "step"), "gradient_steps": -1, "n_steps": 2}),
    ],
)
def test_online_agents_play_exactly_as_the_librarys_learn(agent, name, options):
    ours, changes = getattr(agents, agent), {"gamma": 0.5, **options}
    env = make(name, horizon=256)
    played = actions_of(env, ours(env, seed=3, **changes), seed=3)
    theirs = Recorder(flat(name, horizon=256))
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    getattr(sb3, agent)("MlpPolicy", theirs, seed=3, **ours._preset | changes).learn(256)
    torch.set_num_threads(threads)
    assert played == pytest.approx(np.array(theirs.actions), abs=1e-6)


@pytest.mark.parametrize(
    "agent", ["ppo,n_steps=8,batch_size=8", "a2c,feedback=true", "dqn,learning_starts=5"]
)
def test_check_agent_passes_and_global_randomness_is_untouched(agent):
    before = torch.get_rng_state(), np.random.get_state()[1].copy()  # noqa: NPY002
    drift_gym.check_agent(agent, rounds=24)
    assert torch.equal(before[0], torch.get_rng_state())
    assert (before[1] == np.random.get_state()[1]).all()  # noqa: NPY002


@pytest.mark.slow
def test_presets_learn_a_stationary_problem():
    regret = mean_regret(
        "Armed", ["ppo", "a2c", "dqn"], seeds=1, drift=np.tile([0.1, 0.3, 0.9], (1500, 1))
    )
    assert max(regret[agent] for agent in ("ppo", "a2c", "dqn")) < 0.6 * regret["random play"]


def test_a_trained_policy_plays_as_it_does_behind_its_wrappers():
    options = {"n_items": 5, "size": 2, "horizon": 150}
    env = EnumerateActions(RecentFeedback(make("Combinatorial", **options), (0.99, 0.3, 0.6)))
    model = sb3.DQN("MlpPolicy", env, seed=0).learn(150)
    model.save("policy.zip")
    obs, _ = env.reset(seed=4)
    for _ in range(150):
        obs, _, _, _, info = env.step(model.predict(obs, deterministic=True)[0])
    agent = "pretrained,policy=policy.zip"
    results = drift_gym.evaluate(env_id("Combinatorial"), [agent], seeds=[4], env_kwargs=options)
    assert results.final_regret[agent][0] == info["cumulative_regret"]
    drift_gym.check_agent(agent, env_id("Combinatorial"), env_kwargs=options, rounds=20)
    with pytest.raises(ValueError, match="does not fit"):
        agents.Pretrained(make("Armed"), policy=model)
    with pytest.raises(ValueError, match="Pretrained"):
        agents.load("policy.zip")


def test_options_that_cannot_act_are_named():
    with pytest.raises(ValueError, match="train_freq must count steps"):
        agents.DQN(make("Armed"), train_freq=(1, "episode"))
    with pytest.warns(UserWarning, match="tensorboard_log"):
        agents.PPO(make("Armed"), tensorboard_log="logs")


@pytest.mark.parametrize("algorithm", [sb3.A2C, sb3.DQN])
def test_a_policy_trained_under_vecnormalize_gets_rescaled_observations(algorithm):
    def env():
        return RecentFeedback(make("Armed", n_arms=5, horizon=100))

    rescaled = VecNormalize(DummyVecEnv([env]))
    model = algorithm("MlpPolicy", rescaled, seed=0).learn(150)
    model.save("policy.zip"), rescaled.save("statistics.pkl")
    wrapped, right = env(), []
    obs, _ = wrapped.reset(seed=0)
    for _ in range(100):
        right.append(int(model.predict(rescaled.normalize_obs(obs), deterministic=True)[0]))
        obs = wrapped.step(right[-1])[0]

    def played(**options):
        bare = env().unwrapped
        return actions_of(bare, agents.Pretrained(bare, deterministic=True, **options)).tolist()

    assert played(policy=model) == right
    assert played(policy="policy.zip", normalize="statistics.pkl") == right
    assert played(policy="policy.zip", normalize=False) != right
    with pytest.raises(ValueError, match="normalize="):
        played(policy="policy.zip")


def test_mistakes_and_a_missing_extra_are_explained(monkeypatch):
    with pytest.raises(TypeError, match="lerning_rate"):
        drift_gym.evaluate("DriftingArmed-v0", ["ppo,lerning_rate=1"])
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(ValueError, match=r"pip install .*sb3"):
        drift_gym.evaluate("DriftingArmed-v0", ["ppo"])


def test_recent_feedback_matches_values_worked_out_on_paper():
    env = RecentFeedback(make("Armed", drift=[[1, 0], [0, 4], [2, 0], [0, 0]], noise=0), [0.5])
    env.reset(seed=0)
    obs = [env.step(action)[0] for action in (0, 1, 0)][-1]
    assert obs == pytest.approx([0.75, 1, 0, 2, (1 / 8 + 2 / 2) / (5 / 8), 4, 5 / 8, 1 / 4])
    assert not env.reset()[0].any()
    assert gym.make(env.spec).observation_space == env.observation_space


def test_enumeration_has_a_cap():
    assert EnumerateActions(make("Combinatorial", n_items=6, size=2)).action_space.n == 15
    for env in (make("Combinatorial", n_items=1000, size=500), make("Routing")):
        with pytest.raises(ValueError, match="more than limit=50"):
            EnumerateActions(env, limit=50)


def test_a_recurrent_policy_keeps_its_memory_through_the_episode():
    env = make("Contextual", horizon=40)
    model = RecurrentPPO("MlpLstmPolicy", env, seed=0, policy_kwargs={"lstm_hidden_size": 8})
    for weights in model.policy.lstm_actor.parameters():
        weights.data *= 10  # so that an untrained memory decides the actions
    model.save("policy.zip")
    agent, (obs, _) = (
        agents.Pretrained(env, policy="policy.zip", deterministic=True),
        env.reset(seed=0),
    )
    played, remembering, forgetting, memory = [], [], [], None
    for _ in range(40):
        action, memory = model.predict(obs, memory, deterministic=True)
        remembering.append(int(action))
        forgetting.append(int(model.predict(obs, deterministic=True)[0]))
        played.append(agent.act(obs))
        obs, *_ = env.step(played[-1])
    assert played == remembering != forgetting
