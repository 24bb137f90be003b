"""`train`: its recorded episodes, its search, and what it keeps. A counter stands in for time."""

import itertools
from pathlib import Path
from types import SimpleNamespace

import general_weights
import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import unwrapped

import agents
import drift_gym
from agents.learned import network
from drift_gym.bench.plan import rivals
from drift_gym.bench.plan.scenario import FRESH_SEEDS, make_scenario
from drift_gym.cli.main import main
from drift_gym.core.timing import Timing
from drift_gym.training import api
from drift_gym.training.episodes import record
from drift_gym.training.evolution import Evolution

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
ARMED, QUIET = "DriftingArmed-v0", {"jobs": 1, "progress": False}
GENERAL = network.read_weights(network.GENERAL)
STILL = {"n_arms": 3, "horizon": 200, "drift": "stationary", "noise": 0.05}


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(api, "time", SimpleNamespace(monotonic=itertools.count().__next__))
    monkeypatch.setattr(api, "_RECORDING_SHARE", 0.25)
    monkeypatch.setattr(api, "_ROUNDS_A_STEP", 8000)
    monkeypatch.setattr(api, "_ROUNDS_A_CHECK", 8000)
    monkeypatch.setattr(api, "_MOST_SEEDS", 12)
    monkeypatch.setattr(rivals, "members", lambda wide: {"ts": ("armed",), "klucb": ("armed",)})


def recorded(env, seed=0, late=(0, 1), **options):
    return record(make_scenario(env, options, 1, late=Timing(*late)).testbed, seed)


class Swapping(gym.Env):
    """A user's own world. If it `tires`, an arm that was just played pays less."""

    problem = drift_gym.Problem("armed", 2, horizon=100)
    action_space, observation_space = gym.spaces.Discrete(2), gym.spaces.Box(0, 1, (1,))

    def __init__(self, tires=0.0):
        self.tires = tires

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.round, self.last, self.swap = 0, 0, self.np_random.integers(30, 70)
        return np.zeros(1, "f"), {}

    def step(self, action):
        means = np.array([5.0, 6.0] if self.round < self.swap else [7.0, 6.0])
        means[self.last] -= self.tires
        self.round, self.last = self.round + 1, action
        reward, info = self.np_random.normal(means[action]), {"regret": max(means) - means[action]}
        return np.zeros(1, "f"), reward, False, self.round == 100, info


@pytest.mark.parametrize("late", [(0, 1), (7, 1), (0, 20), (7, 5)])
@pytest.mark.parametrize("available", [None, "random"])
def test_without_noise_a_recorded_episode_plays_as_evaluate_does(late, available):
    world = {"n_arms": 4, "horizon": 600, "drift": "abrupt", "noise": 0, "available": available}
    timing = Timing(*late)._asdict()
    results = drift_gym.evaluate(ARMED, "learned-ucb", env_kwargs=world, seeds=1, **timing, **QUIET)
    regret = results.summary().set_index("agent").regret
    episode = recorded(ARMED, late=late, **world)
    assert episode.regret(GENERAL, 0) == pytest.approx(regret["learned-ucb"])
    assert episode.random == pytest.approx(regret["random play"])


@pytest.mark.parametrize("rewards", ["bernoulli", "revenue", "gaussian"])
def test_with_noise_it_has_the_same_regret_on_average(rewards):
    world = {"drift": {"values": [[0.3, 0.5, 0.1]]}, "horizon": 300, "rewards": rewards}
    world |= {"noise": [0.1, 0.1, 2.0]} if rewards == "gaussian" else {}
    played = drift_gym.evaluate(ARMED, "learned-ucb", env_kwargs=world, seeds=300, **QUIET)
    testbed = make_scenario(ARMED, world, 1).testbed
    ours = np.array([record(testbed, seed).regret(GENERAL, 0) for seed in range(300)])
    theirs = played.final_regret["learned-ucb"]
    assert abs(ours.mean() - theirs.mean()) < 3 * np.sqrt((ours.var() + theirs.var()) / 300)


def test_a_users_own_world_is_recorded_exactly_unless_actions_change_it():
    played = drift_gym.evaluate(Swapping(), "learned-ucb", seeds=3, **QUIET).final_regret
    ours = [recorded(Swapping(), seed).regret(GENERAL, 0) for seed in range(3)]
    assert ours == pytest.approx(played["learned-ucb"])
    assert drift_gym.train(Swapping(), minutes=0.2, **QUIET).results.seeds[0] == FRESH_SEEDS
    with pytest.raises(ValueError, match="round 2 depends on the actions before it"):
        drift_gym.train(Swapping(tires=0.5), **QUIET)


def test_the_general_weights_come_from_the_seed_alone(monkeypatch):
    monkeypatch.setattr(general_weights, "WILD", range(10_000, 10_003))
    monkeypatch.setattr(general_weights, "TABLES", 2)
    monkeypatch.setattr(general_weights, "PAIRS", 4)
    found = []
    for seed, cores in [(0, 1), (0, 3), (1, 1)]:
        monkeypatch.setattr(general_weights.Workers, "cores", cores)
        general_weights.main(seed, 2, "made.npz")
        found.append(network.read_weights("made.npz").tolist())
    assert found[0] == found[1] != found[2]


def test_training_pays_on_fresh_seeds_and_the_file_holds_the_result(monkeypatch):
    seeds = []
    monkeypatch.setattr(api, "record", lambda *given: seeds.append(given[1]) or record(*given))
    world = STILL | {"horizon": 1000}  # long enough for needless exploring to matter
    found = drift_gym.train(env_kwargs=world, minutes=3, out="new/w.npz", **QUIET)
    regret = found.results.final_regret
    assert regret["trained"].mean() < 0.8 * regret["general"].mean()
    assert min(seeds) >= 10**6 and not set(seeds) & set(found.results.seeds)
    assert "no clear gain" not in str(found) and max(map(len, str(found).splitlines())) <= 80
    entrants = {"file": "learned-ucb,weights=new/w.npz", "agent": found.agent}
    again = drift_gym.evaluate(
        ARMED, entrants, env_kwargs=world, seeds=found.results.seeds, **QUIET
    )
    assert all(again.final_regret[name].tolist() == regret["trained"].tolist() for name in entrants)


def test_harmful_training_is_not_kept_and_a_second_call_goes_on(monkeypatch, capsys):
    first = drift_gym.train(env_kwargs=STILL, minutes=3, out="w.npz", **QUIET).weights
    monkeypatch.setattr(Evolution, "step", lambda self, *_: setattr(self, "average", GENERAL + 3))
    fresh = drift_gym.train(env_kwargs=STILL, minutes=1, **QUIET)
    assert fresh.weights.tolist() == GENERAL.tolist() and "no clear gain" in str(fresh)
    drift_gym.train(env_kwargs=STILL, minutes=1, out="w.npz", jobs=1)
    said = capsys.readouterr().err
    assert "from the earlier weights" in said and "no better weights than it began with" in said
    assert network.read_weights("w.npz").tolist() == first.tolist() != GENERAL.tolist()


def test_ctrl_c_ends_the_training_and_keeps_what_was_learnt(monkeypatch):
    steps, step = itertools.count(), Evolution.step

    def interrupted(*given):
        if next(steps) == 60:
            raise KeyboardInterrupt
        step(*given)

    monkeypatch.setattr(api, "_RECORDING_SHARE", 1e-4)
    monkeypatch.setattr(Evolution, "step", interrupted)
    found = drift_gym.train(env_kwargs=STILL, minutes=10_000, out="w.npz", **QUIET)
    assert network.read_weights("w.npz").tolist() == found.weights.tolist() != GENERAL.tolist()


def test_a_table_is_trained_on_in_its_first_half_and_scored_in_its_second(monkeypatch):
    table = pd.DataFrame({"a": [0.1, 0.2, 0.9, 0.9, 0.9], "b": [0.3, 0.4, 0.5, 0.5, 0.5]})
    table.insert(0, "time", pd.date_range("2020-01-01", periods=5))
    episodes = []
    monkeypatch.setattr(
        api, "record", lambda *given: episodes.append(record(*given)) or episodes[-1]
    )
    world = {"data": table, "horizon": 500, "rewards": "bernoulli"}
    found = drift_gym.train(env_kwargs=world, minutes=0.5, **QUIET)
    assert set(np.concatenate([e.means for e in episodes]).ravel()) == {0.1, 0.2, 0.3, 0.4}
    regret = found.results.summary().set_index("agent").regret
    assert regret["random play"] == pytest.approx(300 * 0.2)
    assert "the last 3 of 5 periods" in str(found)
    with pytest.raises(ValueError, match="two periods"):
        drift_gym.train(env_kwargs=world | {"horizon": 1}, **QUIET)


@pytest.mark.parametrize("name", ["Linear", "GLM", "Combinatorial", "Contextual"])
def test_other_families_are_refused(name):
    with pytest.raises(ValueError, match=f"only arms, but Drifting{name}-v0 is a {name.lower()}"):
        drift_gym.train(f"Drifting{name}-v0")


@pytest.mark.parametrize(
    ("out", "cause"),
    [
        ("clicks.csv", "not a whole file of weights.*give another name"),
        ("agent.npz", "is a saved agent"),
        ("clicks.csv/w.npz", "a part of that path is a file"),
        ("clicks.csv/deeper/w.npz", "a part of that path is a file"),
        (".", "not a folder"),
        ("new/", "not a folder"),
    ],
)
def test_anything_else_in_the_place_of_the_weights_is_left_alone(out, cause):
    Path("clicks.csv").write_text("arm,reward\n")
    agents.LearnedUCB(Swapping.problem).save("agent.npz")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(ValueError, match=cause):
        drift_gym.train(env_kwargs=STILL, out=out)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("first", "second", "change"),
    [
        (
            {"env_kwargs": STILL},
            {"env_kwargs": STILL | {"n_arms": 4}},
            "n_arms was 3, and is now 4",
        ),
        ({"env_kwargs": STILL}, {"env_kwargs": STILL, "batch": 5}, "batch was 1"),
        ({"env": Swapping()}, {"env": Swapping(tires=1e-30)}, "environment was"),
    ],
)
def test_weights_for_another_world_are_never_replaced(first, second, change):
    drift_gym.train(**first, minutes=0.2, **QUIET).save("w.npz")
    before = Path("w.npz").read_bytes()
    with pytest.raises(ValueError, match=f"trained on another world .{change}"):
        drift_gym.train(**second, minutes=0.2, out="w.npz", **QUIET)
    assert Path("w.npz").read_bytes() == before
    drift_gym.train(**first, minutes=0.2, out="w.npz", **QUIET)
    with pytest.raises(ValueError, match=r"only weights; use agents\.LearnedUCB"):
        agents.load("w.npz")


@pytest.mark.parametrize("drift", ["sinusoid", "abrupt"])
def test_the_report_says_if_it_is_on_the_path_that_was_trained_on(drift):
    found = drift_gym.train(env_kwargs={"drift": drift, "horizon": 50}, minutes=0.2, **QUIET)
    assert ("only the noise is fresh" in unwrapped(found)) == (drift == "sinusoid")


@pytest.mark.parametrize("means", [[0.5], [0.5, 0.5]])
def test_a_world_with_no_regret_is_refused(means):
    with pytest.raises(ValueError, match="nothing to learn"):
        drift_gym.train(env_kwargs={"drift": {"values": [means]}, "horizon": 50}, **QUIET)


def test_the_command_says_how_to_play_what_it_trained(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["train", "--set", "horizon=100", "--minutes", "0.2", "--delay", "3", "--jobs", "1"])
    printed = capsys.readouterr().out
    assert stop.value.code == 0 and "3 rounds late" in printed and "best tuned rival" in printed
    assert drift_gym.evaluate("DriftRL/Armed-v0", printed.split()[-1], seeds=1, **QUIET).seeds == [
        0
    ]
