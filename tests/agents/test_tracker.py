import pickle

import numpy as np
import pytest
from helpers import actions_of, make, mean_regret, rounds

from agents import Tracker
from drift_gym import DataWarning, Problem, evaluate
from drift_gym.bench.plan import rivals

WINDOWS = [f"sw-ucb,window={4**k}" for k in range(2, 8)]


def overtake(horizon=40_000):
    path = np.tile([0.5, 0.3, 0.2], (horizon, 1))
    path[horizon * 3 // 4 :, 2] = 0.8
    return path


@pytest.mark.parametrize(
    ("name", "options"),
    [("Armed", {"n_arms": 4}), ("Linear", {}), ("Combinatorial", {"rewards": "gaussian"})],
)
@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1000, -5e4)])
def test_scale_and_offset_do_not_matter(name, options, scale, offset):
    env = make(name, horizon=1500, **options)
    agent, shifted, same = Tracker(env, seed=0), Tracker(env, seed=0), []
    for obs, action, reward, info in rounds(env, agent):
        same.append(np.array_equal(shifted.act(obs), action))
        moved = {**info, "item_rewards": scale * info.get("item_rewards", 0) + offset}
        shifted.update(obs, action, scale * reward + offset, moved)
    assert all(same[1:])


@pytest.mark.slow
def test_it_is_told_no_horizon_or_noise():
    env = make("Linear", horizon=500)
    misled = Tracker(Problem("linear", 5, horizon=3, noise=50, theta_norm=99), seed=0)
    assert (actions_of(env, misled) == actions_of(env, Tracker(env, seed=0))).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Armed", {}),
        ("Armed", {"rewards": "bernoulli"}),
        ("Armed", {"noise": 0}),
        ("Linear", {"actions": np.eye(3)}),
    ],
)
def test_it_finds_an_arm_that_overtakes_after_a_long_calm(name, options):
    regret = mean_regret(name, ["tracker"], drift=overtake(), **options)
    assert regret["tracker"] < 0.25 * 0.3 * 10_000  # never noticing costs 0.3 a round


RARE_CLICKS = {
    "n_arms": 5,
    "rewards": "bernoulli",
    "drift": {"kind": "stationary", "low": 0.01, "high": 0.05},
}
WORLDS = [
    ("Armed", {"drift": "sinusoid"}, 1),
    ("Armed", {"n_arms": 5, "rewards": "bernoulli", "drift": "abrupt"}, 0.8),
    ("Armed", RARE_CLICKS, 0.7),
    ("Linear", {}, 0.5),
    ("GLM", {}, 0.5),
    ("Combinatorial", {}, 0.7),
]


@pytest.mark.parametrize(("name", "options", "bound"), WORLDS)
def test_it_beats_the_papers_sw_ucb_at_any_window(name, options, bound):
    regret = mean_regret(name, {"tracker": "tracker", "best": WINDOWS}, horizon=20_000, **options)
    assert regret["tracker"] < bound * regret["best"]


@pytest.mark.parametrize(("name", "options"), [world[:2] for world in WORLDS])
def test_it_beats_sw_ucb_with_a_tuned_window_and_radius(name, options, request):
    if options is RARE_CLICKS:
        reason = "it looks for drift where there is none"
        request.applymarker(pytest.mark.xfail(raises=AssertionError, strict=True, reason=reason))
    tuned = [
        member
        for member, families in rivals.members().items()
        if member.startswith("sw-ucb") and name.lower() in families
    ]
    regret = mean_regret(name, {"tracker": "tracker", "best": tuned}, horizon=20_000, **options)
    assert regret["tracker"] < regret["best"]


@pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
def test_it_beats_the_best_fixed_carrier():
    regret = mean_regret("Armed", ["tracker"], data="flights", period="week", n_arms=10)
    assert regret["tracker"] < 0.8 * regret["best fixed action"]


@pytest.mark.parametrize("seed", range(8))
def test_a_noisy_best_arm_is_not_abandoned_for_quiet_ones(seed):
    rng, agent, best = np.random.default_rng(seed), Tracker(Problem("armed", 3), seed=seed), 0
    for luck in rng.normal(size=20_000):
        arm = agent.act(None)
        agent.update(None, arm, [0.8, 0.5, 0.3][arm] + [1, 0.02, 0.02][arm] * luck)
        best += arm == 0
    assert best > 18_000


@pytest.mark.parametrize("family", ["armed", "glm"])
def test_a_long_run_of_failures_writes_no_arm_off(family):
    agent, obs = (
        Tracker(Problem(family, 4, rewards="bernoulli"), seed=0),
        np.eye(4) if family == "glm" else None,
    )
    for _ in range(400):
        agent.update(obs, agent.act(obs), 0.0)
    assert (agent.scores(obs) < 0.1).all()  # after 100 failures each, a rate of 10% is unlikely
    for luck in np.random.default_rng(0).random(1000):
        arm = agent.act(obs)
        agent.update(obs, arm, float(arm == 2 and luck < 0.1))
    assert agent.propensities(obs)[2] > 0.5 and agent.scores(obs)[2] > 0.05


@pytest.mark.parametrize("payout", [1.0, 40.0])
def test_rare_rewards_work_without_being_declared(payout):
    rng, agent, rates, best = (
        np.random.default_rng(0),
        Tracker(Problem("armed", 3), seed=0),
        [0.01, 0.05, 0.02],
        0,
    )
    for luck in rng.random(30_000):
        arm = agent.act(None)
        agent.update(None, arm, payout * float(luck < rates[arm]))
        best += arm == 1
    assert best > 20_000


@pytest.mark.parametrize(
    ("name", "options"),
    [("Armed", {}), ("Armed", {"rewards": "bernoulli"}), ("Linear", {}), ("GLM", {})],
)
def test_it_shows_its_estimate_and_uncertainty_in_constant_memory(name, options):
    env = make(name, horizon=4000, drift="stationary", **options)
    agent = Tracker(env, seed=0)
    size, before = len(pickle.dumps(agent)), agent.uncertainty
    actions_of(env, agent)
    assert (np.abs(agent.estimate - env.unwrapped.theta) < 4 * agent.uncertainty).all()
    # A click says little, and doubt keeps a GLM's coefficients uncertain.
    assert agent.uncertainty.min() < min(before.min() / 3, 0.6 if name == "GLM" else 0.1)
    assert len(pickle.dumps(agent)) == pytest.approx(size, abs=50)


def test_memory_shortens_when_drift_is_fast():
    def memory(step):
        env = make("Armed", n_arms=1, horizon=5000, drift={"kind": "random_walk", "step": step})
        agent = Tracker(env, seed=0)
        actions_of(env, agent)
        return agent.memory

    # A random walk's best memory is noise/step: here 0.1 / (0.4·0.025) = 10 rounds.
    assert 5 < memory(0.025) < 20 and memory(0) > 500


CLICKS = {
    "n_arms": 5,
    "rewards": "bernoulli",
    "drift": {"kind": "stationary", "low": 0.02, "high": 0.06},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "timing", "bound"),
    [
        (CLICKS, {"batch": 1000}, 1.5),
        (CLICKS, {"delay": 1000}, 1.5),
        ({"n_arms": 8, "drift": {"kind": "stationary", "high": 0.3}, "level": "cycle"}, {}, 0.6),
        ({"n_arms": 3, "drift": "stationary", "rewards": "revenue"}, {}, 1.0),
        ({**CLICKS, "n_arms": 200}, {}, 0.8),
    ],
)
def test_it_keeps_up_with_thompson_sampling_in_the_field(options, timing, bound):
    seeds = range(500, 532 if options["n_arms"] < 100 else 508)  # many arms are slow to play
    settings = {"seeds": seeds, "env_kwargs": {"horizon": 20_000, **options}, "jobs": 1}
    regret = evaluate("DriftingArmed-v0", ["tracker", "ts"], **settings, **timing).final_regret
    assert regret["tracker"].mean() < bound * regret["ts"].mean()


@pytest.mark.parametrize("family", ["armed", "linear", "glm", "contextual"])
def test_it_spreads_its_choices_before_any_reward(family):
    obs = {"armed": None, "contextual": np.ones(4)}.get(family, np.eye(4))
    assert Tracker(Problem(family, 4, n_actions=4)).propensities(obs) == pytest.approx([0.25] * 4)


def test_one_freak_is_noise_but_repeated_jackpots_count_in_full():
    rng, agent = np.random.default_rng(0), Tracker(Problem("armed", 2), seed=0)
    for t in range(20_000):
        agent.update(None, t % 2, rng.normal(1 - t % 2) + 200 * (t % 100 == 1 and t > 1000))
        if t == 1002:
            assert agent.estimate == pytest.approx([1, 0], abs=0.3)
    assert agent.estimate[1] == pytest.approx(4, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Linear", "Contextual"])
def test_features_may_come_in_any_units(name):
    env, scale = make(name, dim=3, horizon=3000, drift="stationary"), np.array([1e5, 0.01, 1])
    problem = Problem(name.lower(), 3, n_actions=env.unwrapped.problem.n_actions)
    agent, (obs, _) = Tracker(problem, seed=0), env.reset(seed=0)
    for _ in range(3000):
        raw = obs * scale + [3e5, 0.03, 1.7e9]
        action = agent.act(raw)
        obs, reward, _, _, info = env.step(action)
        agent.update(raw, action, reward)
    assert agent.estimate * scale == pytest.approx(env.unwrapped.theta, abs=0.15)
    assert info["cumulative_regret"] < 40  # random play has over 1,500


@pytest.mark.slow
@pytest.mark.parametrize("dim", [40, 300])
def test_it_learns_with_many_features(dim):
    regret = mean_regret(
        "Linear", ["tracker"], seeds=1, dim=dim, horizon=1500, drift="stationary", noise=0.01
    )
    assert regret["tracker"] < 0.3 * regret["random play"]


@pytest.mark.parametrize(("column", "word"), [(1, "action"), (2, "reward")])
def test_a_sorted_log_gets_a_warning(column, word, recwarn):
    rng = np.random.default_rng(0)
    log = [(None, int(rng.integers(3)), rng.normal()) for _ in range(200)]
    Tracker(Problem("armed", 3)).warm_up(log)
    assert not recwarn
    with pytest.warns(DataWarning, match=f"sorted by {word}"):
        Tracker(Problem("armed", 3)).warm_up(sorted(log, key=lambda entry: entry[column]))


def test_a_collapse_of_the_best_rate_never_writes_the_others_off():
    drift = {"values": [[0.3, 0.2, 0.9], [0.3, 0.2, 0.1]]}
    options = {"drift": drift, "horizon": 4000, "rewards": "bernoulli"}
    results = evaluate(
        "DriftingArmed-v0", "tracker", seeds=range(500, 700), env_kwargs=options, jobs=1
    )
    assert results.final_regret["tracker"].max() < 300  # staying with the last arm costs 400


@pytest.mark.parametrize("freak", [1e6, -1e6])
@pytest.mark.parametrize("when", [0, 1, 3, 50])
def test_a_freak_among_the_first_rewards_is_soon_forgotten(freak, when):
    agent, played = Tracker(Problem("armed", 3), seed=0), []
    for t, luck in enumerate(np.random.default_rng(0).normal(size=6000)):
        played.append(arm := agent.act(None))
        agent.update(None, arm, freak if t == when else arm / 2 + luck)
    assert played[3000:].count(2) > 2700


def test_a_freak_first_reward_does_not_pass_for_noise_for_long():
    agent, played = Tracker(Problem("armed", 3), seed=0), []
    for t, luck in enumerate(np.random.default_rng(0).normal(size=1500)):
        played.append(arm := agent.act(None))
        agent.update(None, arm, arm / 2 + luck if t else 1e6)
    assert played[500:].count(2) > 900
