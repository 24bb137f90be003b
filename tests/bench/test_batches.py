"""A batched agent has the results of the same agent played one seed at a time."""

import dataclasses
import functools
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import NAMES, ORACLE_KEYS

import agents
import drift_gym
from drift_gym import wrappers
from drift_gym.bench.plan.entrants import parse_entrants
from drift_gym.bench.run import batches
from drift_gym.bench.run.identity import agent_identity
from drift_gym.core.interfaces import REFERENCES

evaluate = functools.partial(drift_gym.evaluate, jobs=1, progress=False, keep_actions=True)
SEEDS, BUILT = [3, 0, 8], []


class Single:
    """Each action depends on all that it has seen and been told, and on the order."""

    def __init__(self, problem, seed, scale=1.0):
        self.problem, self.rng, self.memory = problem, np.random.default_rng(seed), scale

    def act(self, obs, mask=None):
        size = self.problem.n_actions or self.problem.dim
        scores = np.sin(self.rng.random(size) * 99 * (self.memory + np.sum(obs, dtype=float)))
        if self.problem.n_actions is None:
            return scores
        return int(np.where(True if mask is None else mask, scores, -2).argmax())

    def update(self, obs, action, reward, info):
        assert not info.keys() & ORACLE_KEYS
        told = obs, action, reward, *(info[key] for key in sorted(info))
        self.memory = np.sin(self.memory + sum(np.sum(part, dtype=float) for part in told))


class Batched:
    batched, one = True, Single

    def __init__(self, problem, seeds, scale=1.0):
        self.agents = [self.one(problem, seed, scale) for seed in seeds]
        BUILT.append(seeds)

    def act(self, obs, mask=None):
        masks = [None] * len(obs) if mask is None else mask
        return [a.act(*row) for a, *row in zip(self.agents, obs, masks, strict=True)]

    def update(self, obs, actions, rewards, info):
        for i, agent in enumerate(self.agents):
            own = {key: value if key == "round" else value[i] for key, value in info.items()}
            agent.update(obs[i], actions[i], rewards[i], own)


class SingleTrainer(Single):
    sees_as_trainers_do = True


class BatchedTrainer(Batched):
    sees_as_trainers_do = True


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(batches, "_BLOCK_VALUES", 21)
    monkeypatch.setattr("drift_gym.envs.base.tapes._MOST_ROWS", 12)
    BUILT.clear()


def assert_alike(results, one="one", many="many"):
    assert np.array_equal(results.actions[one], results.actions[many])
    assert np.array_equal(results.regrets[one], results.regrets[many])
    for table in (results.curves(), results.runs().drop(columns="seconds")):
        first, second = (table[table.agent == label].drop(columns="agent") for label in (one, many))
        assert first.reset_index(drop=True).equals(second.reset_index(drop=True))


def assert_same_references(*both):
    first, second = (each.curves()[lambda rows: rows.agent.isin(REFERENCES)] for each in both)
    assert len(first) and np.allclose(first.regret, second.regret, rtol=1e-12, atol=0)


@pytest.mark.parametrize("name", NAMES[:5])
@pytest.mark.parametrize("pair", [(Single, Batched), (SingleTrainer, BatchedTrainer)])
@pytest.mark.parametrize("hard", [False, True])
def test_it_is_built_once_and_has_the_same_results(name, pair, hard):
    world = {"horizon": 30} | ({"available": "random"} if hard else {})
    late = {"delay": 2, "batch": 4} if hard else {}
    entrants = dict(zip(("one", "many"), pair, strict=True))
    run = functools.partial(evaluate, f"DriftRL/{name}-v0", seeds=SEEDS, env_kwargs=world, **late)
    assert_alike(results := run(entrants))
    assert BUILT == [SEEDS]
    assert_same_references(results, run(Single))


@pytest.mark.filterwarnings("ignore:a time limit")
def test_a_time_limit_and_the_recovery_are_the_same(monkeypatch):
    spec = dataclasses.replace(gym.spec("DriftingArmed-v0"), id="Cut-v0", max_episode_steps=60)
    monkeypatch.setitem(gym.registry, "Cut-v0", spec)
    world = {"horizon": 90, "drift": "abrupt"}
    results = evaluate("Cut-v0", {"one": Single, "many": Batched}, seeds=SEEDS, env_kwargs=world)
    assert_alike(results)
    assert_same_references(results, evaluate("Cut-v0", Single, seeds=SEEDS, env_kwargs=world))
    recovery = results.recovery().set_index("agent").regret
    assert recovery["one"].tolist() == recovery["many"].tolist() and BUILT == [SEEDS]


def test_under_other_wrappers_it_plays_one_seed_at_a_time():
    env = wrappers.RecentFeedback(gym.make("DriftingArmed-v0", horizon=30, available="random"), ())
    assert_alike(evaluate(env, {"one": Single, "many": Batched}, seeds=SEEDS, delay=1))
    assert [len(seeds) for seeds in BUILT] == [1, 1, 1]
    assert drift_gym.check_agent(Batched, rounds=20) is None


def test_its_estimate_and_diagnostics_are_read_on_request():
    class Showing(Batched):
        estimate = property(lambda self: np.tile([1.0, 0.0], (len(self.agents), 1)))
        diagnostics = property(lambda self: {"rows": np.full(len(self.agents), 7.0)})

    world = {"drift": [[0.2, 0.7]] * 10}
    runs = evaluate("DriftingArmed-v0", Showing, seeds=2, env_kwargs=world, explain=True).runs()
    assert runs.greedy_regret[0] == pytest.approx(5) and runs.rows[1] == 7


def test_a_resumed_run_plays_only_the_new_seeds_in_batches_of_bounded_size(monkeypatch):
    monkeypatch.setattr(batches, "_MOST_SEEDS", 2)
    monkeypatch.setattr("drift_gym.bench.run.store.agent_identity", lambda entrant: "unchanged")
    monkeypatch.setattr("drift_gym.bench.report.page.write_report", lambda *_: [])
    for seeds in (2, 5):
        evaluate("DriftingArmed-v0", Batched, seeds=seeds, env_kwargs={"horizon": 9}, out="runs")
    assert BUILT == [[0, 1], [2, 3], [4]]


def test_a_batch_is_smaller_where_each_seed_holds_a_long_path(monkeypatch):
    monkeypatch.setattr("drift_gym.core.checks.MEMORY_LIMIT", 40_000)
    world = {"drift": lambda rounds, dim, rng: rng.random((rounds, dim)), "horizon": 1000}
    evaluate("DriftingArmed-v0", Batched, seeds=3, env_kwargs=world)  # 16,000 bytes each
    assert BUILT == [[0, 1], [2]]


def test_new_weights_under_an_old_name_are_another_agent():
    def identities():
        agent = functools.partial(Batched, scale="weights.pt")
        return agent_identity(*parse_entrants(agent))

    Path("weights.pt").write_text("first")
    first, again = identities(), identities()
    Path("weights.pt").write_text("second")
    assert first == again != identities()


@pytest.mark.parametrize(
    ("actions", "message"), [(0, "a row for each of its 3 seeds"), ([0, 5, 0], "action 5 must be")]
)
def test_a_bad_action_fails_each_seed_and_spares_the_other_agents(actions, message):
    class Bad(Batched):
        def act(self, obs):
            return actions

    with pytest.raises(drift_gym.AgentError, match=f"(?s)in round 0.*{message}") as caught:
        evaluate("DriftingArmed-v0", [Bad, Single], seeds=3, env_kwargs={"horizon": 9})
    assert [failure.seed for failure in caught.value.failures] == [0, 1, 2]
    assert list(caught.value.results.final_regret) == ["Single"]
    assert caught.value.results.seeds == [0, 1, 2]  # those of random play


def test_tune_finds_the_same_for_both():
    one, many = (
        drift_gym.tune(agent, {"scale": [1, 2, 3]}, env_kwargs={"horizon": 20}, seeds=8, jobs=1)
        for agent in (Single, Batched)
    )
    assert one.best == many.best and one.trials.regret.equals(many.trials.regret)
    assert max(map(len, BUILT)) == 8


@pytest.mark.slow
def test_diagnose_gives_the_card_of_the_same_rule_unbatched():
    class First:
        def __init__(self, problem, seed=None, seeds=None):
            self.action = 0 if seeds is None else np.zeros(len(seeds), int)

        def act(self, obs):
            return self.action

        def update(self, *feedback):
            pass

    many = type("Many", (First,), {"batched": True})
    cards = [drift_gym.diagnose(agent, seeds=2, jobs=1) for agent in (First, many)]
    assert cards[0].scores == cards[1].scores and not cards[1]._faults


def models():
    import sb3_contrib as contrib
    import stable_baselines3 as sb3
    import torch
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    def scaled(env):
        return VecNormalize(DummyVecEnv([lambda: env]))

    def noisy(model):
        model.policy.action_net.register_forward_hook(
            lambda _, __, out: out + torch.randn_like(out)
        )
        return model

    small = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "seed": 0}
    return {
        "ppo": lambda env: sb3.PPO("MlpPolicy", env, **small),
        "noisy": lambda env: noisy(sb3.PPO("MlpPolicy", env, **small)),
        "scaled": lambda env: sb3.PPO("MlpPolicy", scaled(env), **small).learn(8),
        "dqn": lambda env: sb3.DQN("MlpPolicy", env, buffer_size=9, seed=0),
        "sac": lambda env: sb3.SAC("MlpPolicy", env, buffer_size=9, seed=0),
        "lstm": lambda env: contrib.RecurrentPPO("MlpLstmPolicy", env, **small),
        "maskable": lambda env: contrib.MaskablePPO("MlpPolicy", env, **small),
        "sets": lambda env: contrib.MaskablePPO(
            "MlpPolicy", wrappers.EnumerateActions(env), **small
        ),
    }


@pytest.mark.parametrize(
    ("model", "name", "is_batched"),
    [
        ("ppo", "Armed", True),
        ("ppo", "Combinatorial", True),
        ("scaled", "Linear", True),
        ("dqn", "Contextual", True),
        ("lstm", "Armed", True),
        ("maskable", "GLM", True),
        ("sets", "Combinatorial", True),
        ("noisy", "Armed", False),
        ("sac", "Combinatorial", False),
    ],
)
def test_a_stable_baselines_model_plays_as_it_does_alone(model, name, is_batched, monkeypatch):
    import torch

    world = {"horizon": 20} | ({"available": "random"} if model in ("maskable", "sets") else {})
    policy = models()[model](gym.make(f"DriftRL/{name}-v0", **world))
    with torch.no_grad():  # so that its choices depend on what it sees
        for part, factor in (("action_net", 100), ("lstm_actor", 5)):
            for weights in getattr(policy.policy, part, torch.nn.Identity()).parameters():
                weights *= factor
    sizes, predict = [], policy.policy.obs_to_tensor
    monkeypatch.setattr(
        policy.policy, "obs_to_tensor", lambda o: sizes.append(len(o)) or predict(o)
    )
    entrants = {
        "one": lambda problem, seed: agents.Pretrained(problem, policy=policy, seed=seed),
        "many": policy,
    }
    assert_alike(evaluate(f"DriftRL/{name}-v0", entrants, seeds=SEEDS, env_kwargs=world, delay=1))
    assert sizes.count(3) == 20 * is_batched
