"""The restarting agents against plain rewrites, which keep every reward in a list."""

import math
import pickle

import numpy as np
import pytest
from helpers import actions_of, make, mean_regret, rounds
from scipy import optimize, stats
from scipy.special import rel_entr

import agents
import drift_gym
from drift_gym import Problem

K, T, NOISE = 2, 300, 0.2
MEANS = np.repeat([[0.95, 0.2], [0.02, 0.6], [0.95, 0.02]], T // 3, axis=0)
both_rewards = pytest.mark.parametrize("rewards", ["gaussian", "bernoulli"])


def arms(rewards):
    noise = {"noise": NOISE} if rewards == "gaussian" else {}
    return make("Armed", drift=MEANS, rewards=rewards, **noise)


def kl(rewards, p, q):
    if rewards == "gaussian":
        return (p - q) ** 2 / (2 * NOISE**2)
    return rel_entr(p, q) + rel_entr(1 - p, 1 - q)


def span(rewards):
    return 2 * NOISE if rewards == "gaussian" else 1


def kl_index(rewards, y, age):
    if not y:
        return math.inf
    mean, top = np.mean(y), 1 - 1e-12 if rewards == "bernoulli" else 9

    def gap(q):
        return kl(rewards, mean, q) - math.log(age) / len(y)

    return optimize.brentq(gap, mean, top) if mean < top and gap(top) > 0 else 1


def glr(rewards, y):
    n, mean = len(y), y.mean()
    return any(
        s * kl(rewards, y[:s].mean(), mean) + (n - s) * kl(rewards, y[s:].mean(), mean)
        >= math.log(n**1.5 * math.sqrt(T))
        for s in range(1, n)
    )


def adwin(rewards, y):
    return any(
        abs(y[:s].mean() - y[s:].mean()) / span(rewards)
        >= math.sqrt(math.log(1000) / (2 * s)) + math.sqrt(math.log(1000) / (2 * (len(y) - s)))
        for s in range(1, len(y))
    )


def cusum(rewards, y):
    up = down = 0
    for excess in (y[10:] - y[:10].mean()) / span(rewards):
        up, down = max(up + excess - 0.1, 0), max(down - excess - 0.1, 0)
    return max(up, down) > math.log(T / 2)


M_THRESHOLD = math.sqrt(40 * math.log(2 * K * T**2) / 2)


def halves(rewards, y):
    return len(y) >= 40 and abs(y[-40:-20].sum() - y[-20:].sum()) > span(rewards) * M_THRESHOLD


def follow_klucb(agent, rewards, alarm, share=None, local=False):
    """Holds each choice and restart to the rule. `share` gives α from the number of restarts."""
    seen, ages, restarts = [[], []], np.zeros(K), 0
    for obs, action, reward, _ in rounds(arms(rewards), agent):
        turn = ages.max() % max(int(K / share(restarts)), K) if share else K
        index = [kl_index(rewards, y, age) for y, age in zip(seen, ages, strict=True)]
        if turn < K and math.inf not in index[: int(turn)]:
            assert action == turn
        elif isinstance(agent, agents.CUSUMUCB):
            alpha, chances = math.sqrt(2 * math.log(T / 2) / T), agent.propensities(obs)
            assert sorted(chances) == pytest.approx([alpha / 2, 1 - alpha / 2])
            assert index[chances.argmax()] >= max(index) - 1e-3
        else:
            assert index[action] >= max(index) - 1e-3
        assert agent.restarts == restarts
        seen[action].append(reward)
        ages += 1
        if alarm(rewards, np.array(seen[action])):
            restarts += 1
            for arm in [action] if local else range(K):
                seen[arm], ages[arm] = [], 0
    return restarts


@both_rewards
def test_klucb(rewards):
    agent, seen = agents.KLUCB(arms(rewards)), [[], []]
    for t, (obs, action, reward, _) in enumerate(rounds(arms(rewards), agent)):
        index = [kl_index(rewards, y, t) for y in seen]
        assert agent.scores(obs) == pytest.approx(index, abs=1e-3)
        seen[action].append(reward)


@both_rewards
def test_glr_klucb(rewards):
    def share(restarts):
        return math.sqrt((restarts + 1) * K * math.log(T) / T)

    assert follow_klucb(agents.GLRklUCB(arms(rewards)), rewards, glr, share) >= 2


@both_rewards
def test_adr(rewards):
    assert follow_klucb(agents.ADR(arms(rewards), base="klucb"), rewards, adwin) > 0


@both_rewards
def test_cusum_ucb(rewards):
    agent = agents.CUSUMUCB(arms(rewards), changes=2, first=10, seed=0)
    assert follow_klucb(agent, rewards, cusum, local=True) >= 2


@both_rewards
def test_m_ucb(rewards):
    alpha = math.sqrt(K * (2 * M_THRESHOLD + 3 * math.sqrt(40)) / (2 * T))
    agent = agents.MUCB(arms(rewards), window=40)
    assert follow_klucb(agent, rewards, halves, lambda _: alpha) > 0


@pytest.mark.slow
def test_dal_probes_a_basis_and_otherwise_is_a_fresh_base_agent():
    actions = np.array([[0.5, 0.5], [1, 0], [0, 0.9]])
    env = make("Linear", actions=actions, drift=MEANS, noise=NOISE)
    agent, restarts = agents.DAL(env, forced=100, base="ucb"), 0
    fresh, seen = agents.UCB(env), [[], [], []]
    for obs, action, reward, _ in rounds(env, agent):
        alpha = 100 * math.sqrt((restarts + 1) * 2 / T) / (2 * math.log(T) ** 2)
        turn = sum(map(len, seen)) % int(2 / alpha)
        assert action == (1 + turn if turn < 2 else fresh.act(obs))
        fresh.update(obs, action, reward)
        seen[action].append(reward)
        if glr("gaussian", np.array(seen[action])):
            fresh, seen, restarts = agents.UCB(env), [[], [], []], restarts + 1
    assert agent.restarts == restarts == 2
    with pytest.raises(ValueError, match="fixed action set"):
        agent.act(actions[::-1])


def test_a_restarted_thompson_sampler_draws_from_the_new_posterior_alone():
    agent = agents.ADR(Problem("armed", 1, rewards="bernoulli"), seed=0)
    agent.warm_up([(None, 0, 1)] * 100)
    while not agent.restarts:
        agent.update(None, 0, 0)
    agent.warm_up([(None, 0, 0), (None, 0, 0), (None, 0, 1)])
    drawn = [agent._next_scores(None, None)[0] for _ in range(1500)]
    assert stats.kstest(drawn, stats.beta(2, 3).cdf).pvalue > 0.005


@pytest.mark.parametrize("name", ["Armed", "Linear", "GLM", "Combinatorial", "Contextual"])
def test_the_oracle_is_a_fresh_agent_from_each_change_point(name):
    unforced = {"actions": "fresh"} if name == "GLM" else {}  # forced rounds keep their own clock
    env = make(name, horizon=T, drift={"kind": "abrupt", "changes": 3}, **unforced)
    obs, _ = env.reset(seed=1)
    changes, theta = env.unwrapped.change_points, env.unwrapped.theta
    agent, fresh, moved = (
        agents.RestartOracle(env, changes=changes, base="ucb"),
        agents.UCB(env),
        [],
    )
    for t, (obs, action, reward, info) in enumerate(rounds(env, agent, seed=1), start=1):
        assert np.array_equal(action, fresh.act(obs))
        fresh.update(obs, action, reward, info)
        if t < T and (theta != env.unwrapped.theta).any():
            fresh, theta, moved = agents.UCB(env), env.unwrapped.theta, [*moved, t]
    assert changes == moved and agent.restarts == 3


def test_the_runner_tells_the_oracle_each_episodes_changes_and_labels_it():
    options = {"horizon": T, "drift": "abrupt"}
    results = drift_gym.evaluate(
        "DriftingArmed-v0", "restart-oracle", seeds=2, env_kwargs=options, keep_actions=True
    )
    env = make("Armed", **options)
    env.reset(seed=1)
    agent = agents.RestartOracle(env, changes=env.unwrapped.change_points, seed=1)
    assert (actions_of(env, agent, seed=1) == results.actions["restart-oracle"][1]).all()
    assert "restart-oracle (oracle)" in str(results)


class OwnAdwin:
    def __init__(self):
        self.seen = []

    def update(self, reward):
        self.seen.append(reward)
        return adwin("gaussian", np.array(self.seen))


def own_klucb(problem, seed):
    return agents.KLUCB(problem, seed=seed)


@pytest.mark.parametrize("base", ["klucb", own_klucb])
def test_a_users_detector_and_base_play_as_the_built_in_ones_also_after_pickling(base):
    env = arms("gaussian")
    own, ours = (
        agents.Restarting(env, detector=OwnAdwin, base=base, share=0),
        agents.ADR(env, base="klucb"),
    )
    for t, (obs, action, reward, _) in enumerate(rounds(env, ours)):
        assert own.act(obs) == action
        own.update(obs, action, reward)
        if t == 90:
            own = pickle.loads(pickle.dumps(own))
    assert own.restarts == ours.restarts > 0
    with pytest.raises(TypeError, match="pickle"):
        own.save("agent.npz")


def test_a_users_detector_is_named_on_the_command_line(cli, own_modules, tmp_path):
    code = "class Never:\n    def update(self, reward):\n        return False\n"
    (tmp_path / "mine.py").write_text(code)
    agent = "restarting,detector=mine:Never,base=klucb,share=0"
    command = (
        f"compare DriftingArmed-v0 --set horizon=200 --seeds 2 --jobs 1 --out r --agent {agent}"
    )
    assert cli(command, "--agent klucb")[0] == 0
    regret = drift_gym.load_results("r").final_regret
    assert (regret[agent] == regret["klucb"]).all()


class Silent:
    def update(self, reward):
        pass


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (agents.MUCB, {"window": 7}, "even"),
        (agents.ADR, {"base": "sw-ucb"}, "base must be one of"),
        (agents.GLRklUCB, {"restart": "local", "base": "ts"}, "single arm"),
        (agents.RestartOracle, {"changes": 5}, "list of rounds"),
        (agents.Restarting, {"detector": Silent()}, "must be a class"),
        (agents.Restarting, {"detector": Silent}, "True or False"),
    ],
)
def test_mistakes_are_named(build, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build(Problem("armed", 2), **options).update(None, 0, 1.0)


@pytest.mark.slow
def test_cusum_and_m_ucb_match_bessons_first_problem():
    means = [[0.3, 0.5, 0.9], [0.3, 0.2, 0.9], [0.3, 0.2, 0.1], [0.7, 0.2, 0.1], [0.7, 0.5, 0.1]]
    options = {"drift": {"values": means}, "horizon": 5000, "rewards": "bernoulli"}
    regret = mean_regret("Armed", ["cusum-ucb,changes=4", "m-ucb"], seeds=30, **options)
    assert regret["cusum-ucb,changes=4"] == pytest.approx(148, rel=0.25)
    assert regret["m-ucb"] == pytest.approx(290, rel=0.25)
