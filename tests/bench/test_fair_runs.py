"""Ways in which a comparison could be wrong without anyone noticing."""

import functools
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import agents
import drift_gym
from drift_gym import AgentError, evaluate
from drift_gym.bench.run import store
from drift_gym.envs.armed import DriftingArmed

TWO_ARMS = {"horizon": 100, "drift": {"values": [[0.0, 1.0]]}}
QUIET = {"jobs": 1, "progress": False}


class Fixed:
    def __init__(self, problem, seed=None, arm=0):
        self.arm = arm

    def act(self, obs):
        return self.arm

    def update(self, obs, action, reward, info=None):
        pass


class Guess(Fixed):
    """It would know the best arm, if the world had drawn its means from the same stream."""

    def __init__(self, problem, seed=None, skip=0):
        self.arm = int(np.random.default_rng(seed).random(skip + problem.dim)[skip:].argmax())


class World(gym.Env):
    problem = drift_gym.Problem("armed", dim=4, horizon=1)
    action_space, observation_space = gym.spaces.Discrete(4), gym.spaces.Box(0, 1, (1,))

    def __init__(self, **wrong):
        self.wrong = wrong

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.best = self.np_random.random(4).argmax()
        return np.zeros(1, np.float32), {}

    def step(self, action):
        info = {"regret": float(action != self.best), "reward": 0.0} | self.wrong
        return np.zeros(1, np.float32), info.pop("reward"), False, True, info


class Subclass(DriftingArmed):
    def __init__(self):
        super().__init__(n_arms=4, horizon=1)

    def step(self, action):
        *result, info = super().step(action)
        regret = float(action != self.np_random.random(4).argmax())
        return *result, info | {"regret": regret, "cumulative_regret": regret}


@pytest.mark.parametrize(("world", "skip"), [(World, 0), (Subclass, 1)])
def test_an_agent_cannot_guess_a_world_from_its_seed(world, skip):
    gym.register(env_id := f"Guess{world.__name__}-v0", world)
    regret = evaluate(env_id, {"it": functools.partial(Guess, skip=skip)}, seeds=200, **QUIET)
    assert regret.final_regret["it"].mean() == pytest.approx(0.75, abs=0.1)


@pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
def test_an_agent_cannot_guess_a_simulated_log_from_its_seed():
    class Coin(Fixed):
        def __init__(self, problem, seed=None):
            self.rng = np.random.default_rng(seed)

        def act(self, obs):
            return int(self.rng.integers(2))

    log = pd.DataFrame({"arm": np.random.default_rng(0).integers(2, size=400), "reward": 1.0})
    found = drift_gym.replay(log, {"coin": Coin}, uniform=True, seeds=1, **QUIET).summary()
    assert found.set_index("agent").inverse_propensity["coin"] == pytest.approx(1, abs=0.3)


def test_our_own_worlds_give_an_agent_the_seed_itself():
    seen = []
    evaluate(
        "DriftingArmed-v0",
        lambda problem, seed: seen.append(seed) or Fixed(problem),
        seeds=[7],
        env_kwargs=TWO_ARMS,
        **QUIET,
    )
    assert seen == [7]


DRAWS = """
import random, numpy as np, scipy.stats
from random import choice
rng, legacy, own = np.random.default_rng(0), np.random.RandomState(0), random.Random(0)
root = np.random.SeedSequence(0)
frozen = scipy.stats.bernoulli(0.5)
def enclosed(hidden=np.random.default_rng(0)): return hidden.integers(2)
class Coin:
    shared = np.random.default_rng(0)
    def __init__(self, problem, seed=None, how=""): self.how = how
    def update(self, *told): pass
    def act(self, obs):
        return int({
            "module": lambda: rng.integers(2), "legacy": lambda: legacy.randint(2),
            "own": lambda: own.randrange(2), "class": lambda: self.shared.integers(2),
            "imported": lambda: choice([0, 1]), "default": enclosed, "scipy": frozen.rvs,
            "spawned": lambda: rng.spawn(1)[0].integers(2),
            "root": lambda: np.random.default_rng(root.spawn(1)[0]).integers(2),
            "numpy": lambda: np.random.randint(2), "python": lambda: random.randrange(2),
        }[self.how]())
"""


@pytest.mark.usefixtures("own_modules")
def test_a_generator_outside_the_agent_differs_by_seed_and_not_by_cores():
    Path("draws.py").write_text(DRAWS)
    import draws

    ways = "module legacy own class imported default scipy spawned root numpy python"
    coins = {how: f"draws:Coin,how={how}" for how in ways.split()}
    settings = {"seeds": 4, "env_kwargs": TWO_ARMS, "keep_actions": True}
    here, there = (evaluate("DriftingArmed-v0", coins, jobs=n, **settings).actions for n in (1, 2))
    for how in coins:
        assert len(np.unique(there[how], axis=0)) == 4 and (here[how] == there[how]).all(), how
    assert draws.rng.random() == np.random.default_rng(0).random()  # it is left as it was
    assert draws.root.n_children_spawned == 0


def test_a_worlds_own_generator_differs_by_seed_and_not_by_agent():
    class Deaf(World):
        def __init__(self):
            self.rng, self.wrong = np.random.default_rng(0), {}

        def reset(self, *, seed=None, options=None):
            self.best = self.rng.integers(2)
            return np.zeros(1, np.float32), {}

    regret = evaluate(Deaf(), {"a": Fixed, "b": Fixed}, seeds=20, **QUIET).final_regret
    assert set(regret["a"]) == {0, 1} and (regret["a"] == regret["b"]).all()


def test_an_agents_generator_with_the_same_name_does_not_change_the_world():
    class Deaf(World):
        def __init__(self):
            self.wrong, self.parts = {}, [[SimpleNamespace(rng=np.random.default_rng(0))]]

        def reset(self, *, seed=None, options=None):
            self.best = self.parts[0][0].rng.integers(2)
            return np.zeros(1, np.float32), {}

    class Namesake(Fixed):
        rng = np.random.default_rng(1)

    regret = evaluate(Deaf(), {"a": Fixed, "b": Namesake}, seeds=20, **QUIET).final_regret
    assert set(regret["a"]) == {0, 1} and (regret["a"] == regret["b"]).all()


def test_a_world_need_not_declare_its_observations():
    class Bare(gym.Env):
        problem, action_space, wrong = World.problem, World.action_space, {}
        step = World.step

        def reset(self, *, seed=None, options=None):
            self.best = 1
            return None, {}

    regret = evaluate(Bare(), {"mine": Fixed, "ucb": "ucb"}, seeds=1, **QUIET).final_regret
    assert regret["mine"] == regret["ucb"] == 1


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"regret": -0.01}, "never negative"),
        ({"regret": np.nan}, "regret"),
        ({"reward": np.inf}, "the reward must be"),
        ({"expected_reward": np.nan}, "expected_reward"),
    ],
)
def test_an_impossible_number_from_a_world_is_refused(wrong, cause):
    with pytest.raises(AgentError, match=cause):
        evaluate(World(**wrong), Fixed, seeds=1, **QUIET)


def test_a_regret_that_only_rounding_has_made_negative_is_zero():
    assert evaluate(World(regret=-1e-9), Fixed, seeds=1, **QUIET).final_regret["Fixed"] == [0]


class Forwarding(Fixed):
    def __init__(self, problem, seed=None, **options):
        super().__init__(problem, seed, **options)


class Elsewhere(agents.Random):
    def __init__(self, problem, **options):
        super().__init__(problem, **options)


def test_a_sweep_reaches_every_agent_whose_kwargs_take_it():
    entrants = {
        "subclass": Forwarding,
        "function": lambda problem, **options: Fixed(problem, **options),
        "other": Elsewhere,
    }
    sweep = {"agent.arm": [0, 1]}
    table = evaluate(
        "DriftingArmed-v0", entrants, env_kwargs=TWO_ARMS, sweep=sweep, **QUIET
    ).summary()
    regret = table.groupby("agent").regret.apply(list)
    assert regret["subclass"] == regret["function"] == [100, 0] and len(set(regret["other"])) == 1


def test_a_sweep_reaches_bobs_base_agent_and_says_where_it_cannot():
    settings = {"env_kwargs": TWO_ARMS, "seeds": 1, **QUIET}
    sweep = {"agent.exploration": [0.1, 100]}
    swept = evaluate("DriftingArmed-v0", {"it": "bob,grid=[50]"}, sweep=sweep, **settings)
    alone = evaluate("DriftingArmed-v0", {"it": "bob,grid=[50],exploration=100"}, **settings)
    first, second = (swept[name].final_regret["it"] for name in swept.scenarios)
    assert first < second == alone.final_regret["it"]
    with pytest.warns(UserWarning, match="leaves out agent 'bob'.*what BOB tunes"):
        evaluate("DriftingArmed-v0", ["sw-ucb", "bob"], sweep={"agent.window": [5, 9]}, **settings)
    with pytest.raises(ValueError, match="exploration must be"):
        evaluate("DriftingArmed-v0", "bob", sweep={"agent.exploration": [1, -1]}, **settings)


def test_agents_with_no_names_of_their_own_are_told_apart_in_a_list():
    partials = [functools.partial(Fixed, arm=arm) for arm in (0, 1)]
    lambdas = [lambda problem, seed, arm=arm: Fixed(problem, arm=arm) for arm in (1, 0)]
    settings = {"env_kwargs": TWO_ARMS, "seeds": 1, **QUIET}
    best = evaluate("DriftingArmed-v0", {"a": partials, "b": lambdas}, **settings).final_regret
    assert best["a"] == best["b"] == [0]
    each = evaluate("DriftingArmed-v0", partials + lambdas, **settings).final_regret
    assert each == {"Fixed,arm=0": 100, "Fixed,arm=1": 0, "<lambda> #1": 0, "<lambda> #2": 100}


def into_folder(gap, seeds, agent=Fixed):
    options = {"horizon": 100, "drift": {"values": [[0.0, gap]]}}
    evaluate("DriftingArmed-v0", {"it": agent}, seeds=seeds, env_kwargs=options, out="out", **QUIET)


def test_of_two_commands_that_start_together_one_is_refused(monkeypatch):
    existing, together = store.Store._existing, threading.Barrier(2)

    def slowly(self, experiment):
        found = existing(self, experiment)
        time.sleep(0.3)
        return found

    def command(gap):
        together.wait()
        into_folder(gap, [int(gap * 10)])

    monkeypatch.setattr(store.Store, "_existing", slowly)
    with ThreadPoolExecutor() as pool:
        errors = [future.exception() for future in [pool.submit(command, g) for g in (0.1, 0.9)]]
    assert sorted("other settings" in str(error) for error in errors) == [False, True]
    assert len(drift_gym.load_results("out").final_regret["it"]) == 1


def test_runs_of_a_command_that_outlives_its_folder_are_not_mixed_in():
    into_folder(0.1, [0, 1])
    shutil.move("out", "first")
    into_folder(0.9, [1, 2])
    shutil.copytree("first/runs", "out/runs", dirs_exist_ok=True)
    assert drift_gym.load_results("out").final_regret["it"] == pytest.approx([90, 90])


@pytest.mark.parametrize(
    "request_",
    [
        lambda: drift_gym.make_vec("DriftingLinear-v0", 2**17, dim=200),
        lambda: drift_gym.make_vec("DriftingLinear-v0", 2**17, dim=200, render_mode="ansi"),
        lambda: drift_gym.make_vec("DriftingArmed-v0", 2**17, n_arms=1000),
        lambda: evaluate(
            "DriftingArmed-v0", "random", env_kwargs={"horizon": 1e9}, keep_actions=True
        ),
    ],
)
def test_what_cannot_fit_in_memory_is_refused_at_once(request_):
    with pytest.raises(ValueError, match="the limit is 512 MiB"):
        request_()


def test_a_few_wild_worlds_are_broken_down_too(cli):
    command = "run wild --worlds 1024-1025 --set horizon=50 --seeds 2 --jobs 1 --out out"
    _, printed, _ = cli(command, "--only-agent ts --only-agent eps-greedy")
    for text in (printed, Path("out/report.html").read_text("utf-8")):
        assert "By scenario" in text and "By property" in text and "--worlds 102" in text
