"""What every bandit agent promises. Tests are grouped by family, which shares compilation."""

import copy
import io
import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from helpers import BY_FAMILY, FIXTURES, actions_of, builder, env_id, make, pairings, rounds
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
import drift_gym
from drift_gym import FeasibleSet, Problem

PAIRINGS = [pairing for family in BY_FAMILY for pairing in pairings(family)]
every_pairing = pytest.mark.parametrize(
    ("agent", "name", "options"), PAIRINGS, ids=[f"{a}-{n}" for a, n, _ in PAIRINGS]
)


def state(agent):
    return {name: array.tobytes() for name, array in agent.__getstate__()["arrays"].items()}


@pytest.mark.slow
@pytest.mark.parametrize("family", BY_FAMILY)
def test_evaluate_plays_as_a_gym_loop_does_on_any_number_of_jobs(family):
    for name in {name for _, name, _ in pairings(family)}:
        entrants = [agent for agent, other, _ in pairings(family) if other == name]
        options = {
            "horizon": 9000 if family == "armed" else 700,
            **({} if name == "Pricing" else BY_FAMILY[family][1]),
        }
        runs = [
            drift_gym.evaluate(
                env_id(name),
                entrants,
                seeds=[4, 2],
                env_kwargs=options,
                jobs=jobs,
                keep_actions=True,
            )
            for jobs in (1, 2)
        ]
        for agent in entrants:
            env = make(name, **options)
            played = list(rounds(env, builder(agent)(env, seed=2), seed=2))
            for results in runs:
                assert np.array_equal(results.actions[agent][1], [step[1] for step in played]), (
                    agent
                )
                assert results.final_regret[agent][1] == played[-1][3]["cumulative_regret"]


@every_pairing
def test_a_loaded_agent_gives_the_same_next_thousand_actions(agent, name, options):
    env = make(name, horizon=1400, **options)
    original = builder(agent)(env.unwrapped.problem, seed=1)
    actions_of(env, original, count=333)
    original.save("agent.npz")
    loaded = agents.load("agent.npz")
    assert (
        actions_of(env, loaded, seed=5, count=1000) == actions_of(env, original, seed=5, count=1000)
    ).all()


@every_pairing
def test_check_agent_passes(agent, name, options):
    drift_gym.check_agent(agent, env_id(name), env_kwargs={"horizon": 60, **options})


@every_pairing
def test_bad_input_and_scores_change_nothing(agent, name, options):
    env = make(name, horizon=40, **options)
    player = builder(agent)(env, seed=0)
    obs, action, reward, info = list(rounds(env, player))[-1]
    before = state(player)
    bad = [(obs, action, value, info) for value in (np.nan, np.inf, 10**400, "1", None, [1.0, 2.0])]
    if name == "Combinatorial":
        bad += [
            (obs, action, reward, wrong)
            for wrong in (
                None,
                {**info, "item_rewards": info["chosen"] * np.nan},
                {**info, "chosen": np.ones(6)},
            )
        ]
    else:
        bad += [(obs, wrong, reward, info) for wrong in (-1, 99, 0.5)]
    bad.append((np.zeros((2, 9)), action, reward, info))
    if obs.size > 1:
        bad.append((obs * np.nan, action, reward, info))
    for arguments in bad:
        with pytest.raises((TypeError, ValueError), match=r"reward|action|obs|info"):
            player.update(*arguments)
    with pytest.raises(ValueError, match="obs"):
        player.act(np.zeros((2, 9)))
    with pytest.raises(ValueError, match="log entry 1"):
        player.warm_up([(obs, action, reward, info), bad[0]])
    assert player.scores(obs).shape == (player.problem.n_actions or player.problem.dim,)
    assert state(player) == before


@every_pairing
def test_one_round_one_action_and_no_noise_work_and_go_on_past_the_horizon(agent, name, options):
    tiny = {"Armed": {"n_arms": 1}, "Combinatorial": {"n_items": 1, "size": 1}, "Pricing": {}}
    tiny["Contextual"] = {"dim": 1, "n_arms": 1}
    env = make(
        name, horizon=1, noise=0, **{**options, **tiny.get(name, {"dim": 1, "n_actions": 1})}
    )
    player = builder(agent)(env, seed=0)
    for seed in range(5):
        assert actions_of(env, player, seed=seed)[0] in env.action_space


@pytest.mark.parametrize("agent", [a for a, _, _ in pairings("armed")])
def test_a_mask_is_respected(agent):
    player, rng = (
        builder(agent)(Problem("armed", 4, horizon=100), seed=0),
        np.random.default_rng(0),
    )
    for _ in range(300):
        mask = rng.permutation([True, True, False, False])
        arm = player.act(None, mask)
        assert mask[arm] and np.isneginf(player.scores(None, mask)).tolist() == (~mask).tolist()
        player.update(None, arm, arm / 3)
    for mask in ([False] * 4, [True] * 3, [2, 0, 0, 0]):
        with pytest.raises(ValueError, match="mask"):
            player.act(None, mask)


@pytest.mark.parametrize("name", ["Armed", "Linear"])
@pytest.mark.parametrize("build", [agents.SWUCB, agents.Tracker])
def test_warming_up_equals_having_played(build, name):
    env = make(name, horizon=200)
    live, warmed = build(env, seed=0), build(env, seed=0)
    log = [step[:3] for step in rounds(env, live)]
    warmed.warm_up(log)
    assert (warmed.scores(log[0][0]) == live.scores(log[0][0])).all()
    assert warmed.scores(log[0][0]).argmax() == live.act(log[0][0])


def test_decision_sets_of_any_type_and_layout_give_the_same_scores():
    agent, obs = agents.SWUCB(Problem("linear", 2)), np.array([[1, 0], [2, -1], [0, 3]])
    agent.update(obs, 1, 1.0)
    forms = [obs.astype(t) for t in ("f4", "f8", "f2", ">f8", "i1")]
    forms += [np.asfortranarray(obs, "f8"), obs.repeat(2, axis=0).astype("f4")[::2], obs.tolist()]
    for form in forms:
        assert agent.act(form, [1, 1, 0]) == 1 and (agent.scores(form) == agent.scores(obs)).all()


def test_a_familiar_shape_in_another_layout_is_not_misread():
    plain, mixed = (agents.SWUCB(Problem("linear", 3), seed=0) for _ in range(2))
    rng = np.random.default_rng(0)
    for t in range(60):
        obs = rng.normal(size=(4 + t % 3, 3)).astype("f4" if t % 5 else "f8")
        laid_out = np.asfortranarray(obs) if t % 2 else obs
        action = plain.act(obs)
        assert mixed.act(laid_out) == action
        plain.update(obs, action, float(obs[action, 0]))
        mixed.update(laid_out, action, float(obs[action, 0]))
    assert state(mixed) == state(plain)
    assert plain.estimate == pytest.approx([1, 0, 0], abs=0.05)


def test_features_too_large_for_the_arithmetic_are_refused_until_declared():
    x = np.random.default_rng(0).normal(size=(50, 1, 3)) * [1, 1e8, 1e9]
    with pytest.raises(ValueError, match="action_norm"):
        agents.UCB(Problem("linear", 3)).update(x[0], 0, 1.0)
    agent = agents.UCB(Problem("linear", 3, action_norm=4e9))
    agent.warm_up((row, 0, row[0, 2] / 1e9) for row in x)
    assert agent.estimate * 1e9 == pytest.approx([0, 0, 1], abs=1e-4)


def test_a_huge_reward_leaves_no_trace_once_out_of_the_window():
    agent = agents.SWUCB(Problem("armed", 1), window=10)
    agent.warm_up((None, 0, reward) for reward in [1e18] + [0.5] * 10)
    assert agent.estimate == [0.5]


@pytest.mark.parametrize("build", [agents.EXP3S, agents.Rexp3, agents.EXP2])
def test_a_lopsided_log_does_not_mislead_exponential_weights(build):
    obs = np.eye(2) if build is agents.EXP2 else None
    agent = build(Problem(build.families[0], 2, actions=obs, mean_range=(0, 1)), budget=0)
    agent.warm_up(([(obs, 0, 0.3)] * 9 + [(obs, 1, 0.9)]) * 100)
    assert agent.scores(obs)[1] > 0.6


def test_moving_window_works_with_rewards_in_batches():
    env = make("Pricing", drift=np.sqrt(2) * np.tile([1, -1.25], (1000, 1)), noise=0)
    agent, (obs, _) = agents.MovingWindow(env), env.reset(seed=0)
    for _ in range(10):
        batch = [agent.act(obs) for _ in range(100)]
        for action in batch:
            agent.update(obs, action, env.step(action)[1])
    assert env.unwrapped.problem.prices[int(np.median(batch))] == 4


def test_agents_and_environments_survive_read_only_unpickling():
    env = make("Combinatorial", horizon=50)
    joblib.dump((agents.SWUCB(env), env.unwrapped), "both")
    mapped_agent, mapped_env = joblib.load("both", mmap_mode="r")
    assert (actions_of(mapped_env, mapped_agent) == actions_of(env, agents.SWUCB(env))).all()


@pytest.mark.slow
def test_a_fixed_glm_set_may_shrink_and_be_reordered():
    env, rng = make("GLM", dim=3, n_actions=8, horizon=100), np.random.default_rng(0)
    whole, partial = agents.SWUCB(env, window=30), agents.SWUCB(env, window=30)
    for obs, action, reward, _ in rounds(env, whole):
        order = rng.permutation([action, (action + 1) % 8, (action + 2) % 8])
        partial.update(obs[order], order.tolist().index(action), reward)
    assert partial.estimate == pytest.approx(whole.estimate, abs=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
@pytest.mark.parametrize("family", BY_FAMILY)
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_any_shape_window_scale_and_call_order_gives_valid_actions(family, data):
    fixed_actions_only = ("exp2", "dal", "moving-window")
    agent = data.draw(
        st.sampled_from([a for a, _, _ in pairings(family) if a not in fixed_actions_only])
    )
    dim, rng = data.draw(st.integers(1, 6)), np.random.default_rng(data.draw(st.integers(0, 99)))
    scale, length = (
        10.0 ** data.draw(st.sampled_from(powers))
        for powers in ([-90, -9, 0, 0, 9, 90], [-9, 0, 0, 3, 9])
    )
    feasible = FeasibleSet.top_m(dim, rng.integers(dim) + 1) if family == "combinatorial" else None
    problem = Problem(
        family,
        dim,
        horizon=data.draw(st.sampled_from([1, 7, 1000])),
        action_norm=length * data.draw(st.sampled_from([1, 5])),
        noise=data.draw(st.sampled_from([0, 0.1, 100])),
        feasible_set=feasible,
        n_actions=dim if family == "contextual" else None,
        rewards=data.draw(st.sampled_from([None, "bernoulli"])),
    )
    window = (
        {"window": data.draw(st.sampled_from([1, 2, 9, 10**4]))} if agent.startswith("sw-") else {}
    )
    player, waiting = builder(agent)(problem, seed=0, **window), []
    for call in rng.choice(["act", "update", "lose"], 150, p=[0.5, 0.45, 0.05]):
        if call == "act":
            obs = (
                length * rng.normal(size=(rng.integers(1, 5), dim)).round(1)
                if family in ("linear", "glm")
                else None
            )
            obs = length * rng.normal(size=dim) if family == "contextual" else obs
            ticket = {"round": player.rounds} if agent.startswith("bob") else {}
            assert not np.isnan(player.scores(obs) if not waiting else 0).any()
            action = player.act(obs)
            assert action in (feasible or range(dim if obs is None else len(obs)))
            waiting.append((obs, action, ticket))
        elif waiting:
            obs, action, ticket = waiting.pop(rng.integers(len(waiting)))
            paid = scale * rng.choice([0, 1, rng.normal()], dim)
            if call == "update":
                player.update(
                    obs, action, paid[0], {"chosen": action, "item_rewards": paid, **ticket}
                )
    assert np.isfinite(getattr(player, "estimate", 0)).all()
    player.save("agent.npz")  # no state that can be reached is refused as damaged
    assert state(agents.load("agent.npz")) == state(player)


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("agents-1/[!t]*.npz")), ids=lambda path: path.stem
)
def test_agents_saved_in_format_1_still_continue(path):
    """But for Tracker, whose migration has a test of its own."""
    agent, family = path.stem.split(".")
    ((name, options),) = [p[1:] for p in pairings(family) if p[0] == agent]
    expected = json.loads((path.parent / "next-actions.json").read_text())[path.stem]
    played = actions_of(
        make(name, horizon=100, **options), agents.load(path), seed=1, count=len(expected)
    )
    assert played.tolist() == expected


def rewrite(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | changes)
    np.savez(path, **arrays)


def test_damaged_newer_or_hostile_files_are_refused():
    path = Path("agent.npz")
    agents.Tracker(Problem("armed", 2)).save(path)
    whole = path.read_bytes()
    array = io.BytesIO()
    np.save(array, np.zeros(3))
    for content in (
        b"",
        whole[:100],
        whole[:-30],
        whole[:900] + b"x" * 9 + whole[909:],
        pickle.dumps(1),
        array.getvalue(),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a whole saved agent"):
            agents.load(path)
    for changes, message in (({"format": 99}, "newer"), ({"agent": "os:getcwd"}, "must be one of")):
        path.write_bytes(whole)
        rewrite(path, **changes)
        with pytest.raises(ValueError, match=message):
            agents.load(path)


def test_a_failed_save_keeps_the_old_file(monkeypatch, tmp_path):
    agent = agents.SWUCB(Problem("armed", 2))
    agent.save("agent")
    saved = state(copy.deepcopy(agent))
    agent.update(None, 0, 1.0)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        agent.save("agent")
    assert state(agents.load("agent")) == saved and [p.name for p in tmp_path.iterdir()] == [
        "agent"
    ]
