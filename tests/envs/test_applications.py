import numpy as np
import pandas as pd
import pytest
from helpers import make, mean_regret

import drift_gym

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
TRUTH = np.array([[0.9, 0.002, -0.1, -0.05, 0.0001, 0.01], [0.6, -0.001, 0.1, -0.02, 0.0, -0.01]])


def price_log(rows, noise=0.0, accept=False):
    rng = np.random.default_rng(0)
    month, age, member = (
        rng.integers(2, size=rows),
        rng.uniform(20, 60, rows),
        rng.integers(2, size=rows),
    )
    price, x = rng.uniform(4, 12, rows), np.c_[np.ones(rows), age, member]
    mean = np.sum(np.c_[x, price[:, None] * x] * TRUTH[month], axis=1)
    demand = (
        np.where(rng.random(rows) < mean, "yes", "no")
        if accept
        else mean + rng.normal(0, noise, rows)
    )
    times, tiers = (
        np.array(["2021-01-05", "2021-02-05"])[month],
        np.array(["basic", "gold"])[member],
    )
    return pd.DataFrame(
        {"time": times, "price": price, "demand": demand, "age": age, "tier": tiers}
    )


def pricing(log, **options):
    return make("Pricing", data=log, features=["age", "tier"], **options).unwrapped


def test_known_demand_is_recovered():
    model = pricing(price_log(60)).demand_model
    assert list(model) == ["intercept", "age", "tier=gold", "price", "price*age", "price*tier=gold"]
    assert model.to_numpy() == pytest.approx(TRUTH, abs=1e-9)
    from_answers = pricing(price_log(200_000, accept=True)).demand_model.to_numpy()
    assert (np.abs(from_answers - TRUTH) < [0.06, 0.002, 0.04, 0.008, 0.0002, 0.005]).all()


def test_reward_is_revenue_in_the_logs_units():
    env = pricing(
        price_log(60).assign(age=30.0, tier="gold", demand=lambda t: 50 - 3 * t.price),
        prices=[2, 5, 10],
    )
    env.reset(seed=0)
    assert [env.step(k)[1] * env.unit[1] for k in range(3)] == pytest.approx([88, 175, 200])


def test_offers_for_a_real_customer_predict_their_revenue():
    log = price_log(60)
    log.loc[0, "tier"] = None
    with pytest.warns(drift_gym.DataWarning, match="dropped 1 rows"):
        env = pricing(log, prices=[5, 10])
    env.reset(seed=0)
    revenue = env.offers({"Age": 40, "tier": "Gold"}) @ env.theta * env.unit[1]
    assert revenue == pytest.approx([5 * (0.88 - 5 * 0.036), 10 * (0.88 - 10 * 0.036)])
    for customer in ({"age": 40}, {"age": 40, "tier": "silver"}, {"age": "old", "tier": "gold"}):
        with pytest.raises(ValueError, match="customer"):
            env.offers(customer)


def test_demand_noise_is_fitted_and_scales_with_price():
    env = make(
        "Pricing", data=price_log(4000, 0.3), features=["age", "tier"], prices=[5, 10]
    ).unwrapped
    env.reset(seed=0)
    for action, price in enumerate([5, 10]):
        errors = [step[1] - step[4]["expected_reward"] for step in map(env.step, [action] * 3000)]
        assert np.std(errors) * env.unit[1] == pytest.approx(0.3 * price, rel=0.07)


@pytest.mark.parametrize("prices", [[8.0], [8.0] * 50, [8.0, 8.001], np.linspace(8, 8.01, 30)])
def test_a_thin_period_gives_no_wild_fit(prices):
    noise = np.random.default_rng(1).normal(0, 0.2, len(prices))
    thin = pd.DataFrame(
        {"time": "2021-03-05", "price": prices, "demand": 0.5 + noise, "age": 40, "tier": "gold"}
    )
    with pytest.warns(drift_gym.DataWarning, match="1 of 3 periods"):
        model = pricing(pd.concat([price_log(2000, 0.2), thin])).demand_model.to_numpy()
    assert abs(model[2, 3] - model[:2, 3].mean()) < 0.02


def test_row_order_does_not_change_the_episode():
    log = price_log(300, 0.1)
    first, second = pricing(log), pricing(log.sample(frac=1, random_state=0))
    assert (first.reset(seed=0)[0] == second.reset(seed=0)[0]).all()


def test_logged_prices_are_replayed():
    log = pd.DataFrame({"time": [1, 1, 2, 2], "price": [2.0, 2, 4, 4], "demand": [8.0, 8, 6, 6]})
    options = {"data": log, "prices": [2, 4, 5], "horizon": 100}
    summary = drift_gym.evaluate(
        "DriftingPricing-v0", ["random"], seeds=1, env_kwargs=options
    ).summary()
    # Revenue is p·(10 − p): 16 and 24 in the log, against 25 at best.
    assert summary.set_index("agent").unit_regret_per_round["logged prices"] == pytest.approx(
        5, abs=1e-4
    )


def test_one_price_throughout_is_refused():
    with pytest.raises(ValueError, match="two different prices"):
        pricing(price_log(50).assign(price=3))


@pytest.mark.slow
def test_auto_loan_experiment_on_a_synthetic_file():
    rng, rows, rate = np.random.default_rng(0), 60_000, 0.0012
    day, price = np.sort(rng.integers(3, size=rows)), rng.uniform(0, 500, rows)
    term, amount, fico = (
        rng.choice([36, 60], rows),
        rng.uniform(5e3, 4e4, rows),
        rng.uniform(600, 800, rows),
    )
    chance = 0.9 - 0.001 * (fico - 600) - price * np.array([0.0012, 0.0008, 0.0004])[day]
    synthetic = {
        "Apply_Date": [f"7/{13 + d}/2002" for d in day],
        "accepted": (rng.random(rows) < chance).astype(int),
        "Primary_FICO": fico,
        "Term": term,
        "Amount_Approved": amount,
        "mp": (price + amount) / sum((1 + rate) ** -k * (k <= term) for k in range(1, 61)),
        "onemonth": 1.8 - 0.1 * day,
        "Competition_rate": rng.uniform(4, 6, rows),
        "CarType": rng.choice(list("NUR"), rows),
    }
    pd.DataFrame(synthetic).to_csv("synthetic.csv", index=False)
    env = make("Pricing", data="synthetic.csv", auto_loan=True).unwrapped
    assert env.problem.horizon == 50_000 and env.problem.prices == tuple(range(0, 501, 10))
    for d, slope in enumerate([0.0012, 0.0008, 0.0004]):
        customer = np.array([1, 700, 48, 22_500, 1.8 - 0.1 * d, 1 / 3, 1 / 3, 5])
        level, sensitivity = env.demand_model.to_numpy()[d].reshape(2, -1) @ customer
        assert (level, 250 * sensitivity) == pytest.approx((0.8, -250 * slope), abs=0.03)
    small = {"data": "synthetic.csv", "auto_loan.arrivals": 1500}
    results = drift_gym.run_experiment("auto-loan", seeds=1, env_kwargs=small, jobs=1)
    assert {"BOB", "Moving Window", "logged prices"} <= set(results.summary().agent)
    with pytest.raises(ValueError, match="without data"):
        drift_gym.run_experiment("auto-loan")


def test_ads_have_realistic_rates_and_surges():
    env = make("Ads", horizon=5000).unwrapped
    env.reset(seed=0)
    steps = [(env.theta, env.step(0)[4]["expected_reward"]) for _ in range(5000)]
    jumps = np.abs(np.diff([theta for theta, _ in steps], axis=0)).max(axis=1)
    assert 0.01 < np.mean([rate for _, rate in steps]) < 0.05
    assert 8 <= (jumps > 1).sum() <= 16 and np.median(jumps) < 0.01


NETWORK = pd.DataFrame({"link": [1, 2, 3, 4, 5], "from": list("AABBA"), "to": list("BBCAC")})
WIDE = pd.DataFrame(
    {"time": [1, 2], "1": [10, 50], "2": [None, 30], "3": [20, None], "4": [1, 1], "5": [45, 55]}
)


@pytest.mark.parametrize(
    "times", [WIDE, WIDE.melt("time", var_name="link", value_name="seconds").dropna()]
)
def test_routes_from_tables_with_gaps(times):
    env = make(
        "Routing", data=times, network=NETWORK, source="a", target="C", horizon=2, noise=0
    ).unwrapped
    env.reset(seed=0)
    for best, seconds, regret in (([1, 0, 1, 0, 0], 45, 15), ([0, 1, 1, 0, 0], 55, 5)):
        assert env.optimal_action().tolist() == best
        _, reward, _, _, info = env.step(np.array([0, 0, 0, 0, 1]))
        assert (-reward * env.unit[1], info["regret"] * env.unit[1]) == pytest.approx(
            (seconds, regret)
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "C", "target": "A"}, "unreachable"),
        ({"target": None}, "source and target"),
        ({"network": None}, "needs network"),
        ({"data": WIDE.replace(45, -45)}, "row 1, column '5'.*negative"),
        ({"network": NETWORK.replace(5, 1)}, "given before"),
    ],
)
def test_bad_networks_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        make(
            "Routing", **{"data": WIDE, "network": NETWORK, "source": "A", "target": "C", **options}
        )


@pytest.mark.parametrize("name", ["Pricing", "Ads", "Routing"])
def test_the_main_agents_run_and_tracker_learns(name):
    regret = mean_regret(name, ["sw-ucb", "bob", "tracker"], seeds=2, horizon=15_000)
    assert regret["tracker"] < min(regret["sw-ucb"], regret["bob"], 0.7 * regret["random play"])
