"""A user's own drift, noise and environment."""

import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import make

import agents
import drift_gym
from drift_gym.wrappers import DelayedFeedback


def path_of(env, seed):
    env.reset(seed=seed)
    return np.concatenate([chunk.theta for chunk in env.unwrapped.tape.chunks(50)])


def ramps(horizon, dim, rng):
    return np.linspace(0, rng.random(dim), horizon)


@pytest.mark.parametrize(
    "name", ["Armed", "Linear", "GLM", "Contextual", "Combinatorial", "Pricing", "Ads", "Routing"]
)
def test_a_drift_function_is_drawn_anew_at_each_reset(name):
    sign = -1 if name == "Routing" else 1  # its θ is minus the delays
    env = make(name, drift=lambda *sizes: sign * ramps(*sizes), horizon=50)
    first, again, other = (path_of(env, seed) for seed in (1, 1, 2))
    assert first == pytest.approx(np.linspace(0, first[-1], 50)) and first[-1].all()
    assert (first == again).all() and (first != other).any()


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        (lambda horizon, dim, rng: np.zeros((dim, horizon)), r"\(50, 2\), got \(2, 50\)"),
        (lambda horizon, dim, rng: np.full((horizon, dim), np.nan), "finite"),
        (lambda horizon, dim, rng: None, "what the drift function returns"),
        ({"kind": "abrupt", "arms": [2]}, "drift arms must be at most 1"),
    ],
)
def test_a_bad_drift_is_named(drift, message):
    with pytest.raises(ValueError, match=message):
        make("Armed", drift=drift, horizon=50)


def test_every_path_of_a_function_must_suit_the_rewards():
    rates = [0.5]
    env = make("Armed", drift=lambda t, d, _: np.full((t, d), rates[0]), rewards="bernoulli")
    rates[0] = 1.5
    with pytest.raises(ValueError, match="between 0 and 1"):
        env.reset()


@pytest.mark.parametrize("kind", ["abrupt", "piecewise_linear", "sinusoid", "random_walk"])
def test_only_the_named_arms_drift(kind):
    path = path_of(make("Armed", n_arms=4, horizon=50, drift={"kind": kind, "arms": [1, 3]}), 0)
    assert (np.ptp(path, axis=0) > 0).tolist() == [False, True, False, True]


@pytest.mark.parametrize("drift", ["stationary", {"kind": "wild", "noise": "uneven"}])
@pytest.mark.parametrize(
    ("name", "sizes"), [("Armed", {"n_arms": 3}), ("Combinatorial", {"n_items": 3, "size": 1})]
)
def test_each_arm_has_its_own_noise(name, sizes, drift):
    options = {"rewards": "gaussian", "horizon": 4000, "drift": drift, **sizes}
    env = make(name, noise=[0, 0.1, 2], **options).unwrapped
    env.reset(seed=0)
    errors = env.tape.chunk.outcomes - env.tape.chunk.means
    assert errors.std(axis=0) == pytest.approx([0, 0.1, 2], rel=0.05) and env.problem.noise == 2
    with pytest.raises(ValueError, match="one number, or 3"):
        make(name, noise=[0.1, 0.2], **options)


def test_an_experiment_reads_npy_files_beside_it_and_notices_a_change():
    Path("study").mkdir()
    np.save("study/path.npy", np.tile([0.0, 1.0], (40, 1)))
    Path("study/e.toml").write_text(
        'agents=["random"]\n[[scenario]]\nenv="DriftingArmed-v0"\noptions={drift="path.npy"}'
    )
    summary = drift_gym.run_experiment("study/e.toml", seeds=1, out="out").summary()
    assert summary.set_index("agent").regret["random play"] == 20
    np.save("study/path.npy", np.tile([0.0, 2.0], (40, 1)))
    with pytest.raises(ValueError, match="other settings"):
        drift_gym.run_experiment("study/e.toml", seeds=1, out="out")
    np.save("study/path.npy", np.array([print], object))
    with pytest.raises(ValueError, match=r"cannot read path\.npy"):
        drift_gym.run_experiment("study/e.toml")


def test_a_changed_drift_function_does_not_reuse_runs():
    for top, error in ((1, None), (1, None), (2, "other settings")):
        options = {"horizon": 9, "drift": lambda t, d, _, top=top: np.full((t, d), top)}
        try:
            drift_gym.evaluate("DriftingArmed-v0", "random", env_kwargs=options, out="o", seeds=1)
        except ValueError as found:
            assert error and error in str(found)
        else:
            assert error is None


class Tiring(gym.Env):
    """An arm pays less the more it has been played, which no tape could hold."""

    problem = drift_gym.Problem("armed", 2, horizon=40)
    action_space, observation_space = gym.spaces.Discrete(2), gym.spaces.Box(0, 1, (1,))

    def __init__(self, length=40, key="regret"):
        self.length, self.key, self.pulls = length, key, np.zeros(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)  # it keeps `pulls`, so only a copy starts afresh
        return np.zeros(1, np.float32), {}

    def step(self, action):
        means = np.array([1.0, 0.7]) * 0.97**self.pulls
        self.pulls[action] += 1
        reward, info = self.np_random.normal(means[action], 0.1), means.max() - means[action]
        done = self.pulls.sum() == self.length
        return np.zeros(1, np.float32), reward, False, done, {self.key: info}


def by_hand(seed, delay):
    env = DelayedFeedback(Tiring(), delay)
    agent, (obs, _), regrets = agents.UCB(Tiring.problem, seed=seed), env.reset(seed=seed), []
    for _ in range(40):
        obs, *_, info = env.step(agent.act(obs))
        regrets.append(info["regret"])
        for entry in info["feedback"]:
            agent.update(*entry)
    return regrets


@pytest.mark.parametrize("form", ["instance", "id", "wrapped"])
def test_any_environment_with_a_problem_is_played_as_by_hand(form, monkeypatch):
    monkeypatch.setitem(
        gym.registry, "Tiring-v0", gym.envs.registration.EnvSpec("Tiring-v0", Tiring)
    )
    env = {"instance": Tiring(), "id": "Tiring-v0", "wrapped": DelayedFeedback(Tiring(), 3)}[form]
    for _ in range(2):  # the second call resumes
        results = drift_gym.evaluate(
            env, ["ucb"], seeds=2, delay=3 * (form != "wrapped"), out="o", keep_actions=True
        )
        assert results.regrets["ucb"].tolist() == [by_hand(seed, 3) for seed in range(2)]
    assert results.final_regret["ucb"] == pytest.approx(results.regrets["ucb"].sum(axis=1))
    assert "random play" in Path("o/report.html").read_text("utf-8")


class Reusing(Tiring):
    """It writes each observation into one array, and offers only the second arm."""

    problem = drift_gym.Problem("contextual", 1, horizon=40, n_actions=2)

    def reset(self, *, seed=None, options=None):
        self.obs, info = super().reset(seed=seed)
        return self.obs, info

    def step(self, action):
        self.obs += 1
        return self.obs, *super().step(action)[1:]

    def action_masks(self):
        return [False, True]


def test_an_agent_learns_from_the_observation_that_it_saw_and_keeps_to_the_mask():
    class Noting:
        def __init__(self, problem, seed, arm=1):
            self.arm = arm

        def act(self, obs, mask):
            return self.arm

        def update(self, obs, action, reward, info):
            seen.append(obs[0])

    seen = []
    drift_gym.evaluate(Reusing(), [Noting], seeds=1, jobs=1)
    assert seen == list(range(40))
    with pytest.raises(drift_gym.AgentError, match="action 0 is not available"):
        drift_gym.evaluate(Reusing(), [lambda p, seed: Noting(p, seed, 0)], seeds=1, jobs=1)


def test_a_drift_that_ignores_its_generator_is_noticed():
    other = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="draw only from its argument rng"):
        make("Armed", horizon=9, drift=lambda horizon, dim, rng: other.random((horizon, dim)))


def test_what_an_environment_lacks_is_named():
    locked, wider = Tiring(), Tiring()
    wider.action_space = gym.spaces.Discrete(3)
    locked.lock = threading.Lock()
    for env, agent, message in [
        (Tiring(key="loss"), "ucb", r'must report info\["regret"\]'),
        (Tiring(length=9), "ucb", "ended the episode early"),
        (Tiring(), "sw-ucb,budget=oracle", "does not tell an oracle"),
        (gym.make("CartPole-v1"), "ucb", "needs the attribute `problem`"),
        (wider, "ucb", r"Discrete\(2\), but"),
        (locked, "ucb", "needs a copy"),
    ]:
        with pytest.raises((ValueError, drift_gym.AgentError), match=message):
            drift_gym.evaluate(env, [agent], seeds=1)
    with pytest.raises(ValueError, match="takes no arguments"):
        drift_gym.evaluate(Tiring(), ["ucb"], env_kwargs={"length": 5})
