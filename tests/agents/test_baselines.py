"""Each baseline against its definition, and the orderings that the literature reports."""

import math

import numpy as np
import pytest
from helpers import actions_of, make, mean_regret, rounds
from scipy import optimize, stats
from scipy.special import expit, logit

import agents
import drift_gym
from agents.paper.swucb import glm_beta
from drift_gym import Problem
from drift_gym.bench.report.claims import claims
from drift_gym.bench.report.results import run_set


def test_exp3s_follows_its_recursion():
    K, T = 3, 400
    env = make("Armed", n_arms=K, horizon=T, drift="sinusoid")
    agent, weights = agents.EXP3S(env, budget=2, seed=0), np.ones(K)
    gamma = (4 * 2 * K * math.log(K * T) / ((math.e - 1) ** 2 * T)) ** (1 / 3)
    for obs, action, reward, _ in rounds(env, agent):
        chances = (1 - gamma) * weights / weights.sum() + gamma / K
        assert agent.scores(obs) == pytest.approx(chances)
        gains = np.eye(K)[action] * np.clip(reward, 0, 1) / chances
        weights = weights * np.exp(gamma * gains / K) + math.e / (T * K) * weights.sum()


def test_rexp3_follows_its_recursion_on_scaled_rewards():
    env = make("Armed", horizon=400)  # means lie in [-1, 1], so a budget of 8 scales to 4
    agent = agents.Rexp3(env, budget=8, seed=0)
    period = math.ceil((2 * math.log(2)) ** (1 / 3) * 100 ** (2 / 3))
    gamma = math.sqrt(2 * math.log(2) / ((math.e - 1) * period))
    for t, (obs, action, reward, _) in enumerate(rounds(env, agent)):
        if t % period == 0:
            weights = np.ones(2)
        chances = (1 - gamma) * weights / weights.sum() + gamma / 2
        assert agent.scores(obs) == pytest.approx(chances)
        weights[action] *= math.exp(gamma * np.clip((reward + 1) / 2, 0, 1) / (2 * chances[action]))


@pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
def test_exp3_samples_its_probabilities_and_cannot_overflow():
    agent = agents.EXP3S(Problem("armed", 3, horizon=200), seed=0)
    for _ in range(20_000):
        agent.update(None, 1, 1e90)
    counts = np.bincount([agent.act(None) for _ in range(3000)])
    assert counts.argmax() == 1 and stats.chisquare(counts, 3000 * agent.scores()).pvalue > 0.01


def test_exp2_follows_its_recursion():
    env = make("Linear", dim=3, n_actions=6, actions="fixed", horizon=200)
    agent, x = agents.EXP2(env, period=70, seed=0), env.unwrapped.problem.actions
    eta, design = math.sqrt(math.log(6) / (3 * 3 * 70)), agent._adapter.player.policy.design
    # Kiefer and Wolfowitz: a design is G-optimal when its worst variance is d.
    assert np.sum(x @ np.linalg.inv(x.T * design @ x) * x, axis=1).max() <= 3 * 1.01
    for t, (obs, action, reward, _) in enumerate(rounds(env, agent)):
        if t % 70 == 0:
            weights = np.ones(6)
        chances = (1 - 3 * eta) * weights / weights.sum() + 3 * eta * design
        assert agent.scores(obs) == pytest.approx(chances)
        weights *= np.exp(
            eta * x @ np.linalg.solve(x.T * chances @ x, x[action] * np.clip(reward, -1, 1))
        )
    with pytest.raises(ValueError, match="fixed action set"):
        agents.EXP2(make("Linear"))


@pytest.mark.parametrize(
    ("build", "gamma", "period"),
    [
        (agents.UCB, 1, 999),
        (lambda env: agents.RestartUCB(env, period=45), 1, 45),
        (lambda env: agents.DiscountedUCB(env, discount=0.95), 0.95, 999),
    ],
)
@pytest.mark.parametrize("name", ["Linear", "Armed"])
def test_optimistic_agents_match_their_direct_definition(name, build, gamma, period):
    env = make(name, horizon=150)
    agent, d = build(env), env.unwrapped.problem.dim
    for t, (obs, action, reward, _) in enumerate(rounds(env, agent)):
        if t % period == 0:
            x, y = np.zeros((0, d)), np.zeros(0)
        weights = gamma ** np.arange(len(y))[::-1]
        features = obs.astype(float) if name == "Linear" else np.eye(d)
        if name == "Linear":
            inverse = np.linalg.inv(np.eye(d) + x.T * weights @ x)
            sandwich = inverse @ (np.eye(d) + x.T * weights**2 @ x) @ inverse
            beta = 1 + 0.1 * math.sqrt(2 * math.log(150) + d * math.log(1 + (weights**2).sum() / d))
            index = features @ inverse @ (x.T * weights) @ y
            index += beta * np.sqrt(np.sum(features @ sandwich * features, axis=1))
        else:
            counts, beta = weights @ x, 0.1 * math.sqrt(2 * math.log(2 * d * 150**2))
            with np.errstate(all="ignore"):
                index = np.where(
                    counts > 0, weights * y @ x / counts + beta / np.sqrt(counts), np.inf
                )
        assert agent.scores(obs) == pytest.approx(index)
        x, y = np.vstack([x, features[action]]), np.append(y, reward)


def test_default_periods_and_discounts():
    problem = Problem("linear", 16, horizon=4000)
    assert agents.RestartUCB(problem, budget=10).period == 40  # 16^(1/4)·√(4000/10)
    assert agents.DiscountedUCB(problem, budget=8).discount == 1 - 1 / 400  # (16·4000/8)^(2/3)


def draws(agent, obs, count=1500):
    return np.array([agent._next_scores(obs, None) for _ in range(count)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "weights"),
    [
        (lambda p: agents.SWThompson(p, window=4, seed=0), np.array([0, 0, 1, 1, 1, 1])),
        (lambda p: agents.DiscountedThompson(p, discount=0.8, seed=0), 0.8 ** np.arange(6)[::-1]),
    ],
)
def test_thompson_draws_from_the_posterior(build, weights):
    y, x = np.array([1.0, 1, 0, 1, 0, 0]), np.random.default_rng(0).normal(size=(6, 2)) / 2
    binary, normal = build(Problem("armed", 1, rewards="bernoulli")), build(Problem("armed", 1))
    linear = build(Problem("linear", 2))
    for row, reward in zip(x, y, strict=True):
        (
            binary.update(None, 0, reward),
            normal.update(None, 0, reward),
            linear.update([row], 0, reward),
        )
    covariance, probe = (
        np.linalg.inv(2 * np.eye(2) + x.T * weights @ x / 0.01),
        np.array([0.6, -0.8]),
    )
    mean = covariance @ (x.T * weights) @ y / 0.01
    for sample, posterior in [
        (draws(binary, None), stats.beta(1 + weights @ y, 1 + weights @ (1 - y))),
        (
            draws(normal, None),
            stats.norm(weights @ y / weights.sum(), 0.1 / math.sqrt(weights.sum())),
        ),
        (draws(linear, [probe]), stats.norm(probe @ mean, math.sqrt(probe @ covariance @ probe))),
    ]:
        assert stats.kstest(sample[:, 0], posterior.cdf).pvalue > 0.005


def test_epsilon_greedy_takes_constant_steps_and_explores_at_its_rate():
    agent = agents.EpsilonGreedy(Problem("armed", 2), epsilon=0.2, step=0.5, seed=0)
    for arm, reward in [(0, 1.0), (1, 0.3), (0, 0.0), (0, 1.0)]:
        agent.update(None, arm, reward)
    assert np.median(draws(agent, None), axis=0).tolist() == [0.75, 0.3]
    assert stats.binomtest(sum(agent.act(None) for _ in range(4000)), 4000, 0.1).pvalue > 0.01
    linear = agents.EpsilonGreedy(Problem("linear", 2), epsilon=0, step=0.5)
    linear.update([[0.6, 0.8]], 0, 1.0), linear.update([[1.0, 0.0]], 0, 0.1)
    assert linear.scores(np.eye(2)) == pytest.approx([0.2, 0.4])


@pytest.mark.slow
@pytest.mark.parametrize("actions", ["fixed", "fresh"])
def test_discounted_glm_agents_minimise_the_discounted_loss(actions):
    d, T, gamma, scale = 3, 200, 0.9, 0.001
    env = make("GLM", dim=d, n_actions=8, horizon=T, actions=actions)
    optimist = agents.DiscountedUCB(env, discount=gamma, exploration=scale)
    sampler = agents.DiscountedThompson(env, discount=gamma, seed=0)
    beta = scale * glm_beta(
        env.unwrapped.problem, 10, 1, 1 / env.unwrapped.problem.horizon
    )  # see test_swucb.py
    x, y = np.zeros((0, d)), np.zeros(0)

    def fit(weights, penalty):
        def loss(theta):
            return weights @ (np.logaddexp(0, x @ theta) - y * (x @ theta))

        found = optimize.minimize(lambda v: loss(v) + penalty * v @ v / 2, np.zeros(d), tol=1e-9)
        return found.x

    for t, (obs, action, reward, _) in enumerate(rounds(env, optimist)):
        weights = gamma ** np.arange(t)[::-1]
        if actions == "fresh" or t % 10 >= d:  # each memory's first rounds are forced
            theta, floor = fit(weights, 0.01), np.eye(d) * (actions == "fresh")
            theta *= 3 / max(np.linalg.norm(theta), 3)
            widths = np.sum(obs @ np.linalg.inv(floor + x.T * weights @ x) * obs, axis=1) ** 0.5
            index = expit(obs @ theta) + beta * widths
            assert optimist.scores(obs) == pytest.approx(index, abs=0.02, rel=1e-3)
            assert index[action] >= index.max() - 0.005
        x, y = np.vstack([x, obs[action]]), np.append(y, reward)
        sampler.update(obs, action, reward)
    weights = gamma ** np.arange(T)[::-1]
    mode = fit(weights, d / 9)
    hessian = d / 9 * np.eye(d) + x.T * (weights * stats.logistic.pdf(x @ mode)) @ x
    posterior = stats.norm(obs[0] @ mode, math.sqrt(obs[0] @ np.linalg.solve(hessian, obs[0])))
    assert stats.kstest(logit(draws(sampler, obs)[:, 0]), posterior.cdf).pvalue > 0.005


def test_d_randlinucb_scales_the_whole_bonus_by_one_draw():
    env = make("Linear", horizon=100)
    agent = agents.DRandLinUCB(env, discount=0.95, seed=0)
    plain = agents.DiscountedUCB(env, discount=0.95)  # held to its definition above
    for obs, action, reward, _ in rounds(env, agent):
        plain.update(obs, action, reward)
    means = obs @ plain.estimate
    z = (draws(agent, obs) - means) / (plain.scores(obs) - means)
    assert np.ptp(z, axis=1).max() < 1e-6
    assert stats.kstest(z[:, 0], stats.halfnorm(scale=0.4).cdf).pvalue > 0.005


def test_moving_window_tests_two_prices_then_charges_the_peak():
    # Demand is 1 − 0.8·(p/10), so revenue peaks at 6.25; then 1 − 1.25·(p/10), with its peak at 4.
    path = np.sqrt(2) * np.repeat([[1, -0.8], [1, -1.25]], 500, axis=0)
    env = make("Pricing", drift=path, noise=0, prices=np.arange(1, 10.1, 0.25))
    charged = np.array(env.unwrapped.problem.prices)[actions_of(env, agents.MovingWindow(env))]
    assert charged[:10].tolist() == [3.25, 7.75, *[6.25] * 8]
    assert 4 < charged[545] < 6.25 and charged[602:610].tolist() == [4] * 8


@pytest.mark.parametrize("name", ["Linear", "Combinatorial", "Routing"])
def test_random_agent_earns_the_reference_rows_regret(name):
    regret = mean_regret(name, ["random"], horizon=10_000)
    assert regret["random"] == pytest.approx(regret["random play"], rel=0.02)


@pytest.mark.slow
def test_russacs_abrupt_experiment():
    """Read off their figure: about 740 for the window, 970 for D-LinUCB and 4,170 for LinUCB."""
    path = np.repeat([[1.0, 0], [-1, 0], [0, 1], [0, -1]], [1000, 1000, 1000, 3000], axis=0)
    sets = np.random.default_rng(0).uniform(-1, 1, (6000, 50, 2))
    sets /= np.maximum(np.linalg.norm(sets, axis=2, keepdims=True), 1)
    theirs = ",ridge=0.1,delta=0.01"
    entrants = {
        "window": "sw-ucb,window=170" + theirs,
        "discount": "d-ucb,budget=oracle" + theirs,
        "none": "ucb" + theirs,
    }
    regret = mean_regret("Linear", entrants, seeds=10, drift=path, actions=sets, noise=1)
    assert regret["window"] == pytest.approx(740, rel=0.15)
    assert regret["discount"] == pytest.approx(970, rel=0.3)
    assert regret["none"] == pytest.approx(4170, rel=0.15)


@pytest.mark.slow
def test_the_papers_orderings_and_the_verdicts_on_them():
    results = drift_gym.run_experiment(
        "paper", seeds=range(7, 13), env_kwargs={"horizon": 30_000}, jobs=1
    )
    verdicts = {
        (c.series, c.statement.removesuffix(" (regret ratio)")): c.verdict
        for c in claims(run_set(results))
    }
    assert verdicts["sinusoid, B = 1", "SW-UCB has about 20% of the regret of EXP3.S"] == "holds"
    assert verdicts["sinusoid, B = T^(1/3)", "BOB is far below SW-UCB-obl"] == "holds"
    assert (
        verdicts["sinusoid, B = T^(1/3)", "BOB, d-armed is far below SW-UCB-obl, d-armed"]
        == "FAILS"
    )
    for statement in ("SW-UCB-opt beats BOB", "BOB beats SW-UCB-obl", "BOB beats UCB"):
        assert verdicts["piecewise linear, d = 5", statement] == "holds"
    assert "The paper's claims" in str(results)


@pytest.mark.slow
def test_thompson_sampling_and_local_restarts_match_bessons_first_problem():
    means = [[0.3, 0.5, 0.9], [0.3, 0.2, 0.9], [0.3, 0.2, 0.1], [0.7, 0.2, 0.1], [0.7, 0.5, 0.1]]
    local = "glr-klucb,restart=local,forced=0.2,growing=false,delta=0.00136"
    options = {"drift": {"values": means}, "horizon": 5000, "rewards": "bernoulli"}
    regret = mean_regret("Armed", ["ts", local], seeds=60, **options)
    assert regret["ts"] == pytest.approx(493, rel=0.15)
    assert regret[local] == pytest.approx(52, rel=0.15)  # a plain rewrite's; Besson has 74


def test_thompson_sampling_spreads_its_choices_before_any_reward():
    agent = agents.SWThompson(Problem("armed", 4), seed=0)
    assert stats.chisquare(np.bincount([agent.act(None) for _ in range(400)])).pvalue > 0.01
