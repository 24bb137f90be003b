"""WeightUCB, MASTER and GLR-CUCB against plain NumPy versions of their papers' formulas."""

import math
import pickle

import numpy as np
import pytest
from helpers import actions_of, make, rounds
from scipy import optimize, stats
from scipy.special import expit, rel_entr

import agents
from agents.paper.swucb import glm_beta
from drift_gym import FeasibleSet, Problem


def widths(x, matrix):
    return np.sqrt(np.sum(x @ np.linalg.inv(matrix) * x, axis=1))


def oful_index(obs, x, y, weights, lam, delta, noise):
    """With L = S = 1."""
    d, obs = obs.shape[1], obs.astype(float)
    V = lam * np.eye(d) + x.T * weights @ x
    volume = d * math.log(1 + weights.sum() / (lam * d))
    beta = math.sqrt(lam) + noise * math.sqrt(2 * math.log(1 / delta) + volume)
    return obs @ np.linalg.solve(V, x.T * weights @ y) + beta * widths(obs, V)


def test_linear_weight_ucb():
    env = make("Linear", dim=3, horizon=120)
    agent, x, y = agents.WeightUCB(env, discount=0.9, delta=0.01), np.zeros((0, 3)), np.zeros(0)
    for obs, action, reward, _ in rounds(env, agent):
        weights = 0.9 ** np.arange(len(y))[::-1]
        assert agent.scores(obs) == pytest.approx(oful_index(obs, x, y, weights, 3, 0.01, 0.1))
        x, y = np.vstack([x, obs[action]]), np.append(y, reward)


@pytest.mark.slow
@pytest.mark.parametrize("actions", ["fixed", "fresh"])
def test_glm_weight_ucb(actions):
    env = make("GLM", dim=2, n_actions=6, actions=actions, radius=2, horizon=60)
    agent, c = agents.WeightUCB(env, discount=0.95, ridge=20), expit(2) * expit(-2)
    x, y = np.zeros((0, 2)), np.zeros(0)
    for obs, action, reward, _ in rounds(env, agent):
        w = 0.95 ** np.arange(len(y))[::-1]

        def gradient(theta, x=x, y=y, w=w):
            return 20 * c * theta + x.T * w @ (expit(x @ theta) - y)

        theta = optimize.root(gradient, np.zeros(2)).x
        volume = 2 * math.log(1 + (w**2).sum() / (20 * 2))
        beta = math.sqrt(20) * c * 2 + 0.5 * math.sqrt(2 * math.log(60) + volume)
        bonus = 2 * 0.25 / c * beta * widths(obs, 20 * np.eye(2) + x.T * w @ x)
        assert agent.scores(obs) == pytest.approx(expit(obs @ theta) + bonus, abs=1e-5)
        x, y = np.vstack([x, obs[action]]), np.append(y, reward)


def test_weight_ucbs_default_discount_is_its_papers():
    linear, glm = Problem("linear", 2, horizon=6000), Problem("glm", 2, horizon=6000)
    assert agents.WeightUCB(linear, budget=2 * math.pi).discount == pytest.approx(0.97712, abs=1e-5)
    rate = math.sqrt(0.25 * 0.196612 * 3 / 12_000)
    assert agents.WeightUCB(glm, budget=3).discount == pytest.approx(1 - rate)
    assert agents.WeightUCB(linear, budget=0).discount == 1 - 1 / 6000
    assert agents.WeightUCB(linear, budget=1e9).discount == 0.5


@pytest.mark.parametrize(("threshold", "order"), [(1, 0), (3e-6, 0), (3e-6, 5)])
def test_master(threshold, order):
    """The rewrite is told only which intervals drew an instance."""
    T, d = 400, 2
    env = make("Linear", dim=d, horizon=T, drift="abrupt", noise=0.3)
    agent = agents.MASTER(env, threshold=threshold, order=order, ridge=2, delta=0.1, seed=0)
    log = math.log(T / 0.1)
    rho_hat = threshold * 6 * (math.log2(T) + 1) * log * 4 * d * log  # over √t
    n, block, instances, fired = order, [], {}, []
    for obs, action, reward, _ in rounds(env, agent):
        for m in range(n + 1):
            if len(block) % 2**m == 0:
                instances[m] = [] if agent._policy.live[m] else None
        assert instances[n] is not None
        own = next(instances[m] for m in range(n + 1) if instances[m] is not None)
        seen = np.reshape(own, (-1, d + 1))
        index = oful_index(obs, seen[:, :d], seen[:, d], np.ones(len(own)), 2, 0.1, 0.3)
        assert agent.scores(obs) == pytest.approx(index) and agent.restarts == len(fired)
        own.append([*obs[action], reward])
        block.append([np.clip((index.max() + 1) / 2, 0, 1), (reward + 1) / 2])
        (optimism, paid), t = np.transpose(block), len(block)
        ended = [2**m for m in range(n + 1) if t % 2**m == 0 and instances[m] is not None]
        first = any(paid[-k:].mean() >= optimism.min() + 9 * rho_hat / k**0.5 for k in ended)
        second = (optimism - paid).mean() >= 3 * rho_hat / t**0.5
        if first or second:
            fired.append(first)
        if first or second or t == 2**n:
            n, block = order if first or second else n + 1, []
    assert len(fired) > 3 if threshold < 1 else not fired


def test_masters_first_test_notices_rewards_above_the_optimism():
    """With no `act`, the optimism stays where it was put, and is never above the reward."""
    for later, restarts in ((0.2, 0), (0.9, 1)):
        problem = Problem("armed", 1, noise=0, mean_range=(0, 1))
        agent = agents.MASTER(problem, order=10, threshold=5e-5, seed=0)  # so ρ̂(t) = 0.58/√t
        agent._policy.optimism[0] = 0.2
        agent.warm_up([(None, 0, 0.2)] * 100 + [(None, 0, later)] * 924)
        assert (agent.restarts > 0) == restarts


def test_master_gives_an_interval_an_instance_with_the_papers_probability():
    starts = np.zeros(5)
    for seed in range(200):
        agent = agents.MASTER(Problem("armed", 2, horizon=16), order=4, seed=seed)
        for t in range(16):
            starts += agent._policy.live & (t % 2 ** np.arange(5) == 0)
            agent.update(None, 0, 0.5)
    for m, count in enumerate(starts):
        chance = 2 ** ((m - 4) / 2)
        assert stats.binomtest(int(count), 200 * 16 // 2**m, chance).pvalue > 0.001


class PlainUCB:
    def __init__(self, problem, seed):
        self.counts, self.sums = np.zeros((2, problem.dim))
        self.beta = problem.noise * math.sqrt(2 * math.log(2 * problem.dim * problem.horizon**2))

    def scores(self, obs):
        counts = self.counts.clip(min=1e-300)
        return self.sums / counts + self.beta / np.sqrt(counts)

    def update(self, obs, action, reward, info):
        self.counts[action] += 1
        self.sums[action] += reward


def test_master_takes_a_base_of_your_own_which_survives_a_pickle():
    env = make("Armed", n_arms=3, horizon=300)
    ours, own = agents.MASTER(env, seed=1), agents.MASTER(env, base=PlainUCB, seed=1)
    assert (actions_of(env, own, count=100) == actions_of(env, ours, count=100)).all()
    assert (actions_of(env, pickle.loads(pickle.dumps(own))) == actions_of(env, ours)).all()
    with pytest.raises(TypeError, match=r"needs scores\(obs\)"):
        agents.MASTER(env, base=lambda problem, seed: object()).act(None)
    with pytest.raises(ValueError, match="'klucb' has no 'ridge'"):
        agents.MASTER(env, base="klucb", ridge=1)


def has_changed(y, delta):
    y, s = np.array(y), np.arange(1, len(y))
    before, after = y.cumsum()[:-1] / s, y[::-1].cumsum()[-2::-1] / s[::-1]

    def kl(p):
        return rel_entr(p, y.mean()) + rel_entr(1 - p, 1 - y.mean())

    ratios = s * kl(before) + s[::-1] * kl(after)
    return (ratios >= math.log(3 * len(y) ** 1.5 / delta)).any()


@pytest.mark.slow
def test_glr_cucb():
    T, means = 300, [[0.95, 0.9, 0.1, 0.2], [0.05, 0.9, 0.9, 0.1], [0.9, 0.05, 0.05, 0.9]]
    env = make("Combinatorial", drift={"values": means}, size=2, horizon=T)
    agent, seen, t, restarts, partners = agents.GLRCUCB(env, seed=0), [[], [], [], []], 0, 0, set()
    cycle = int(4 / math.sqrt(4 * math.log(T) / T))
    for _, chosen, _, info in rounds(env, agent):
        index = [np.mean(y) + math.sqrt(1.5 * math.log(t) / len(y)) if y else 1e9 for y in seen]
        if t % cycle < 4:
            assert chosen[t % cycle]
            partners.add(tuple(chosen))
        else:
            assert chosen @ index == pytest.approx(sum(sorted(index)[-2:]))
        assert agent.restarts == restarts
        t += 1
        for item in np.flatnonzero(chosen):
            seen[item].append(info["item_rewards"][item])
        if any(has_changed(seen[item], 1 / T) for item in np.flatnonzero(chosen)):
            seen, t, restarts = [[], [], [], []], 0, restarts + 1
    assert restarts == 2 and len(partners) == 6


def test_exploration_scales_the_spread_of_thompsons_draws():
    clicks, amounts = Problem("armed", 2, rewards="bernoulli"), Problem("armed", 2, noise=0.5)
    log = [(None, 0, 1), (None, 0, 0), (None, 0, 1), (None, 1, 1), (None, 1, 0)]
    posteriors = {
        clicks: (stats.beta(9, 5), stats.beta(5, 5)),
        amounts: (stats.norm(2 / 3, 0.25 / 3**0.5), stats.norm(1 / 2, 0.25 / 2**0.5)),
    }
    for problem, (first, second) in posteriors.items():
        agent = agents.Thompson(problem, exploration=0.5, seed=0)
        agent.warm_up(log)
        draws = np.array([agent._next_scores(None, None) for _ in range(1500)])
        assert stats.kstest(draws[:, 0], first.cdf).pvalue > 0.005
        assert agent.propensities()[0] == pytest.approx(first.expect(second.cdf), abs=1e-3)
    with pytest.raises(ValueError, match="exploration must be between"):
        agents.SWThompson(clicks, exploration=1e-9)
    greedy = agents.Thompson(clicks, exploration=1e-4, seed=0)
    greedy.warm_up([(None, 0, 1), (None, 1, 0)] * 1000)
    greedy._model.counts[:] *= 1e6  # as after billions of rounds, when 1 + count is count
    assert greedy.act(None) == 0


def test_delta_enters_the_glm_radius_as_in_filippis_bound():
    problem = Problem("glm", 2, horizon=1000)
    ratio = glm_beta(problem, 50, 1, 0.1) / glm_beta(problem, 50, 1, 1 / 1000)
    assert ratio == pytest.approx(math.sqrt(math.log(40_000) / math.log(4e6)))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["linear", "glm"])
@pytest.mark.parametrize(
    "kind", ["SWUCB", "UCB", "DiscountedUCB", "RestartUCB", "WeightUCB", "MASTER", "BOB"]
)
def test_a_lower_delta_widens_every_optimists_bonus(kind, family):
    problem, obs = Problem(family, 2, horizon=1000), np.eye(2)
    options = {"grid": [50]} if kind == "BOB" else {}
    sure, unsure = (
        getattr(agents, kind)(problem, delta=delta, seed=0, **options).scores(obs)
        for delta in (1e-9, 0.5)
    )
    assert (sure > unsure).all()


def test_glr_cucb_has_no_propensities():
    agent = agents.GLRCUCB(Problem("combinatorial", 3, feasible_set=FeasibleSet.top_m(3, 2)))
    with pytest.raises(TypeError, match="not for sets of items"):
        agent.propensities()
