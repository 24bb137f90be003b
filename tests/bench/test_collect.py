"""`collect`, held against stepping the environment by hand."""

import functools
import json
import pickle
import shutil
import weakref
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import FIXTURES, NAMES, env_id

import agents
import drift_gym
from drift_gym import wrappers
from drift_gym.bench.episodes import collecting, folder

collect = functools.partial(drift_gym.collect, jobs=1, progress=False)
SHORT = {"horizon": 12}
FOR_TRAINING = [f"DriftRL/{name}-v0" for name in NAMES[:5]]
ARRAYS = (
    "observations actions rewards optimal_actions regrets masks item_rewards final_observations"
)


class Stepper(agents.Random):
    """Its own `act` keeps it out of the compiled loop."""

    def act(self, obs, mask=None):
        return super().act(obs, mask)


class Batched:
    batched = True

    def __init__(self, problem, seeds):
        self.agents = [agents.Random(problem, seed=seed) for seed in seeds]

    def act(self, obs, mask=None):
        masks = [None] * len(obs) if mask is None else mask
        return [a.act(*row) for a, *row in zip(self.agents, obs, masks, strict=True)]

    def update(self, obs, actions, rewards, info):
        pass


def assert_steps_again(data, env):
    for i, seed in enumerate(data.seeds):
        obs, info = env.reset(seed=seed)
        assert data.traits.iloc[i].replace("", None).dropna().to_dict() == env.unwrapped.traits
        for t, action in enumerate(data.actions[i]):
            assert np.array_equal(data.observations[i, t], obs)
            assert np.array_equal(data.optimal_actions[i, t], env.unwrapped.optimal_action())
            if "action_mask" in info:
                assert np.array_equal(data.masks[i, t], info["action_mask"])
            obs, reward, _, truncated, info = env.step(action)
            assert data.regrets[i, t] == info["regret"]
            assert "feedback" in info or data.rewards[i, t] == reward
            if "item_rewards" in info:
                assert np.array_equal(data.item_rewards[i, t], info["item_rewards"])
        assert truncated and np.array_equal(data.final_observations[i], obs)


def assert_same(data, other):
    assert data.seeds == other.seeds and data.traits.equals(other.traits)
    for name in ARRAYS.split():
        np.testing.assert_array_equal(getattr(data, name), getattr(other, name), name, strict=True)


@pytest.mark.parametrize("env", [*map(env_id, NAMES), *FOR_TRAINING])
@pytest.mark.parametrize("masked", [False, True])
def test_an_episode_steps_again_alike_however_it_was_played(env, masked):
    options = SHORT | {"available": "random"} if masked else SHORT
    data = collect(env, "random", 3, 40, env_kwargs=options)
    assert data.actions.shape[:2] == (3, 12) and data.seeds == range(40, 43)
    assert_steps_again(data, gym.make(env, **options))
    for agent in (Stepper, Batched):
        assert_same(data, collect(env, agent, 3, 40, env_kwargs=options))


@pytest.mark.parametrize("env", ["DriftRL/Armed-v0", "DriftRL/Combinatorial-v0"])
@pytest.mark.parametrize("agent", ["random", Stepper])
def test_late_rewards_show_late_but_are_kept_by_their_own_round(env, agent):
    data = collect(env, agent, 2, env_kwargs=SHORT, delay=2, batch=3)
    assert_steps_again(data, wrappers.DelayedFeedback(gym.make(env, **SHORT), 2, 3))
    assert np.array_equal(data.rewards, collect(env, agent, 2, env_kwargs=SHORT).rewards)


def test_an_episode_of_many_chunks_is_the_one_that_evaluate_plays():
    world = {"horizon": 9000, "n_arms": 3}
    data = collect("DriftingArmed-v0", "sw-ucb", 1, 5, env_kwargs=world)
    assert_steps_again(data, gym.make("DriftingArmed-v0", **world))
    results = drift_gym.evaluate(
        "DriftingArmed-v0", "sw-ucb", seeds=[5], env_kwargs=world, keep_actions=True
    )
    assert np.array_equal(data.actions, results.actions["sw-ucb"])


@pytest.mark.filterwarnings("ignore:a time limit")
@pytest.mark.parametrize(
    "build",
    [
        lambda: wrappers.RecentFeedback(gym.make("DriftingArmed-v0", **SHORT), discounts=()),
        lambda: gym.make("DriftingArmed-v0", max_episode_steps=7),
        lambda: gym.make("DriftText/Armed-v0", **SHORT),
    ],
)
def test_it_records_what_the_outermost_wrapper_shows(build):
    data = collect(build(), "sw-ucb", 2)
    for i, seed in enumerate(data.seeds):
        env = build()
        shown = [env.reset(seed=seed)[0], *(env.step(action)[0] for action in data.actions[i])]
        assert np.array_equal([*data.observations[i], data.final_observations[i]], shown)


def test_propensities_are_the_agents_own_before_each_action():
    world = SHORT | {"available": "random"}
    data = collect("DriftRL/Armed-v0", "eps-greedy", 2, env_kwargs=world, propensities=True)
    assert_same(data, collect("DriftRL/Armed-v0", "eps-greedy", 2, env_kwargs=world))
    agent = agents.EpsilonGreedy(gym.make("DriftRL/Armed-v0", **world), seed=data.seeds[1])
    for t, mask in enumerate(data.masks[1]):
        assert np.array_equal(data.propensities[1, t], agent.propensities(None, mask))
        agent.update(None, agent.act(None, mask), data.rewards[1, t])


def test_by_default_it_uses_no_seed_that_evaluate_or_tune_does():
    assert collect("DriftRL/Armed-v0", "random", 1, env_kwargs=SHORT).seeds[0] >= 2_100_000


def small(agent="random", episodes=7, **arguments):
    return collect("DriftRL/Armed-v0", agent, episodes, env_kwargs=SHORT, **arguments)


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(collecting, "_PART_EPISODES", 2)
    monkeypatch.setattr(collecting, "_JOBS_AT_A_TIME", 3)


def test_parts_that_come_out_of_order_are_put_in_order(small_parts, monkeypatch):
    whole, run = small(), collecting.Workers.run
    monkeypatch.setattr(collecting.Workers, "run", lambda self, jobs: run(self, jobs[::-1]))
    assert_same(small(out="set"), whole)
    assert isinstance(drift_gym.load_episodes("set").observations, np.memmap)


@pytest.mark.slow
def test_two_cores_give_the_same(small_parts):
    assert_same(small(jobs=2), small())


@pytest.mark.parametrize("writes", [1, 8, 11, 14])
def test_a_crash_in_any_write_loses_only_that_part(writes, small_parts, monkeypatch):
    append, left = folder._append, iter(range(writes))

    def crash(*arguments):
        append(*arguments)
        if next(left, None) is None:
            raise OSError("the disk is full")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="full"):
        patch.setattr(folder, "_append", crash)
        small(out="set")
    if kept := writes // 7 * 2:
        with pytest.warns(UserWarning, match=f"has {kept} of its episodes"):
            assert_same(drift_gym.load_episodes("set"), small(episodes=kept))
    assert_same(small(out="set"), small())


@pytest.mark.parametrize("agent", ["random", Stepper, Batched])
def test_a_part_is_let_go_once_it_is_written(agent, small_parts, monkeypatch):
    add, written, held = folder.Folder.add, [], []

    def watch(self, arrays):
        held.append(sum(part() is not None for part in written))
        written.append(weakref.ref(arrays["observations"]))
        add(self, arrays)

    monkeypatch.setattr(folder.Folder, "add", watch)
    small(agent, episodes=8, out="set")
    assert len(held) >= 4 and not any(held)


def test_a_folder_grows_and_plays_nothing_twice(monkeypatch):
    small(episodes=3, out="set")
    whole, jobs, run = small(), [], collecting.Workers.run
    monkeypatch.setattr(collecting.Workers, "run", lambda s, new: jobs.extend(new) or run(s, new))
    assert_same(small(out="set"), whole)
    assert [seed for job in jobs for seed in job.seeds] == list(whole.seeds[3:])
    assert len(small(episodes=2, out="set")) == 2 and len(drift_gym.load_episodes("set")) == 7


def test_a_loader_takes_it_and_its_workers_get_only_the_path():
    from torch.utils.data import DataLoader

    small(episodes=9, out="set")
    data = small(out="set")
    sent = pickle.dumps(data)
    assert len(sent) < 1000
    assert_same(pickle.loads(sent), pickle.loads(pickle.dumps(small())))
    _, last = DataLoader(data, batch_size=4)
    assert np.array_equal(last["optimal_actions"], data.optimal_actions[4:])


def test_nothing_is_overwritten():
    data = small(out="set")
    Path("mine").mkdir()
    Path("mine/actions.npy").write_text("precious")
    refusals = {
        "agent was random, and is now sw-ucb": lambda: small("sw-ucb", out="set"),
        "seed was 3000000": lambda: small(seed=1, out="set"),
        "holds episodes already": lambda: data.save("set"),
        "holds other files": lambda: data.save("mine"),
        "is a file": lambda: data.save("mine/actions.npy"),
    }
    for message, call in refusals.items():
        with pytest.raises(ValueError, match=message):
            call()
    with folder.writing(Path("busy"), {}, 1), pytest.raises(ValueError, match="another process"):
        small(out="busy")
    assert_same(drift_gym.load_episodes("set"), small())
    assert Path("mine/actions.npy").read_text() == "precious"


def test_an_agent_that_raises_leaves_the_episodes_before():
    def fragile(problem, seed):
        return Stepper(problem, seed=seed) if seed < 3 else 1 / 0

    with pytest.raises(drift_gym.AgentError, match=r"(?s)seed 3.*ZeroDivisionError") as caught:
        small(fragile, seed=0)
    assert_same(caught.value.results, small(episodes=3, seed=0))


def test_the_first_format_opens():
    data = drift_gym.load_episodes(FIXTURES / "episodes-1")
    assert_steps_again(data, gym.make("DriftRL/Armed-v0", horizon=6, available="random"))
    assert np.allclose(data.propensities, data.masks / data.masks.sum(axis=2, keepdims=True))


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("episodes.json", lambda old: old[:50], "episodes.json is damaged"),
        ("episodes.json", lambda old: old.replace(b'"format": 1', b'"format": 2'), "upgrade"),
        (
            "episodes.json",
            lambda old: old.replace(b'"episodes": 2', b'"episodes": 3'),
            "2 of the 3",
        ),
        ("rewards.npy", lambda old: old[:-8], "rewards.npy is damaged"),
    ],
)
def test_a_damaged_or_newer_folder_is_refused(file, change, message):
    path = shutil.copytree(FIXTURES / "episodes-1", Path("set")) / file
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        drift_gym.load_episodes("set")


@pytest.mark.parametrize(
    ("env", "agent", "arguments", "message"),
    [
        ("DriftingLinear-v0", "random", {"episodes": 1000}, "give out="),
        ("DriftRL/Armed-v0", ["ts", "ucb"], {}, "must be one agent"),
        ("DriftRL/Armed-v0", "ts", {"episodes": 0}, "episodes must be at least 1"),
        ("DriftRL/Armed-v0", Batched, {"propensities": True}, "has no method propensities"),
        ("DriftRL/Combinatorial-v0", "random", {"propensities": True}, "not for sets"),
        (wrappers.ObserveMask(gym.make("DriftRL/Armed-v0")), "random", {}, "got a dict"),
        (
            wrappers.EnumerateActions(gym.make("DriftRL/Combinatorial-v0")),
            "random",
            {},
            "changes the actions",
        ),
    ],
)
def test_a_mistake_is_named_before_any_work(env, agent, arguments, message):
    with pytest.raises(ValueError, match=message):
        collect(env, agent, **arguments)


@pytest.mark.filterwarnings("ignore:.* is set to None", "ignore:env_spec is None")
@pytest.mark.parametrize(
    ("env", "options"),
    [
        ("DriftRL/Armed-v0", {"available": "random"}),
        ("DriftRL/Combinatorial-v0", {}),
        ("DriftText/Armed-v0", {}),
        ("DriftingLinear-v0", {"actions": np.eye(3)}),
    ],
)
def test_minari_loads_the_export(env, options, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path("minari").resolve()))
    data = collect(env, "random", 2, env_kwargs=SHORT | options)
    data.save("set")
    with pytest.raises(ValueError, match="must look like"):
        data.to_minari("test")
    drift_gym.load_episodes("set").to_minari("drift/test-v0")
    loaded = minari.load_dataset("drift/test-v0")
    assert (loaded.total_episodes, loaded.total_steps) == (2, 24)
    again = (
        gym.make(env, **SHORT, **options) if "actions" in options else loaded.recover_environment()
    )
    [episode], [facts] = loaded.iterate_episodes([1]), loaded.storage.get_episode_metadata([1])
    assert np.array_equal(again.reset(seed=int(facts["seed"]))[0], episode.observations[0])
    for t, action in enumerate(episode.actions):
        assert np.array_equal(episode.infos["optimal_action"][t], again.unwrapped.optimal_action())
        obs, reward, _, truncated, info = again.step(action)
        assert np.array_equal(obs, episode.observations[t + 1])
        stored = episode.rewards[t], episode.truncations[t], episode.infos["regret"][t + 1]
        assert (reward, truncated, info["regret"]) == stored


def test_the_command_writes_a_folder(cli):
    code, out, _ = cli("collect DriftRL/Armed-v0 random --episodes 7 --set horizon=12 --out set")
    assert code == 0 and "7 episodes of 12 rounds" in out
    assert_same(drift_gym.load_episodes("set"), small())
    assert json.loads(Path("set/episodes.json").read_text())["format"] == 1


@pytest.mark.parametrize(
    ("env", "setting", "kind"),
    [
        ("DriftRL/Armed-v0", "drift.change=[slides,decay]", "wild"),
        ("DriftRL/Armed-v0", "drift.changes=3", "piecewise_linear"),  # as in 0.4.0
        ("DriftText/Armed-v0", "drift.changes=3", "abrupt"),
        ("DriftText/Armed-v0", "drift.kind=circle", "circle"),
    ],
)
def test_an_option_of_the_drift_adds_to_the_ids_own(env, setting, kind, cli):
    assert cli(f"collect {env} random --episodes 1 --set {setting} --out set")[0] == 0
    assert drift_gym.load_episodes("set").traits.kind[0] == kind
