"""`advise` bets only on what the evidence carries, and names what stops it."""

import numpy as np
import pandas as pd
import pytest
from helpers import unwrapped
from scipy import stats

import drift_gym
from drift_gym.cli.main import main
from drift_gym.data.arms import read_rows
from drift_gym.data.reader.table import Table
from drift_gym.data.smooth.variances import chance_of_differences

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
REVENUE_ROLES = {"arm": "Ad", "reward": "Revenue", "count": "Cost"}


def advise(log, **options):
    return drift_gym.advise(log, seeds=2, **options)


def said(log, **options):
    return unwrapped(advise(log, **options))


def daily(rates, views=4000, seed=0):
    """`rates` has a row for each day; NaN leaves the row out. Arms are called a0, a1…"""
    rates = np.array(rates, float)
    views = np.broadcast_to(views, rates.shape)
    log = pd.DataFrame(
        {"Day": pd.date_range("2025-01-06", periods=len(rates)).repeat(rates.shape[1])}
    )
    log["Ad"] = [f"a{k}" for k in range(rates.shape[1])] * len(rates)
    log["Impressions"] = views.ravel()
    log["Clicks"] = np.random.default_rng(seed).binomial(views, np.nan_to_num(rates)).ravel()
    return log[~np.isnan(rates.ravel())]


@pytest.mark.parametrize("seed", range(3))
def test_small_arms_and_a_lucky_day_leave_most_traffic_with_the_proven_arms(seed):
    rates = np.tile([0.04, 0.045, 0.05, *[0.04] * 21], (8, 1))
    rates[2, -1] = 0.8
    weights = advise(daily(rates, [3000] * 3 + [6] * 21, seed)).weights
    assert weights["a0"] + weights["a1"] + weights["a2"] > 0.6 and weights["a23"] < 0.2
    assert sum(weights.values()) == pytest.approx(1)


@pytest.mark.parametrize(("recipients", "most"), [(30, 0.07), (300, 0.52), (1200, 1)])
def test_an_arm_grows_to_at_most_twenty_times_its_size_beside_the_busiest(recipients, most):
    log = pd.DataFrame({"Ad": list("abcd"), "Impressions": [12_000] * 3 + [recipients]})
    advice = advise(log.assign(Clicks=[4200, 3900, 4000, recipients * 9 // 10]))
    assert most - 0.03 < advice.weights["d"] <= most
    assert advice.weights["a"] + advice.weights["d"] > 0.95
    assert ("A fixed arm will do" in unwrapped(advice)) == (most == 1)


def test_an_arm_that_may_just_have_stopped_is_named():
    advice = advise(daily([[0.1, 0.2]] * 20 + [[0.1, np.nan]] * 2))
    assert "no data at the end, but still get weight: a1" in " ".join(advice.notes)


def test_no_gain_is_projected_for_twenty_times_an_arms_traffic():
    log = daily([[0.05] * 30 + [0.4]] * 7, [1000] * 30 + [400])
    assert "no gain can be projected" in said(log)
    assert "would have gained" in said(log[log["Ad"].isin(["a0", "a1", "a30"])])


@pytest.mark.parametrize(("days", "low", "high"), [(1, 0.6, 1), (3, 0, 0.2)])
def test_one_reversed_day_moves_at_most_a_third_of_the_traffic(days, low, high):
    log = daily([[0.06, 0.04]] * 25 + [[0.035, 0.06]] * days, 30_000)
    assert low < advise(log).weights["a0"] <= high


def test_with_equal_arms_the_test_of_differences_is_the_f_test():
    squares = np.array([0.5, 3.0, 7.5, 0.2])
    expected = stats.f.sf(squares.sum() / 3, 3, 20)
    assert chance_of_differences(squares, np.ones(4), 20) == pytest.approx(expected)


@pytest.mark.parametrize("sizes", [[100, 1], [300, 350, 420] + [6] * 30, 2.0 ** np.arange(10)])
def test_with_unequal_arms_it_keeps_its_level(sizes):
    sizes, rng = np.array(sizes, float), np.random.default_rng(0)
    means = rng.normal(size=(10_000, len(sizes))) / np.sqrt(sizes)
    squares = sizes * (means - (means @ sizes / sizes.sum())[:, None]) ** 2
    found = np.mean([chance_of_differences(row, sizes) < 0.02 for row in squares])
    assert found == pytest.approx(0.02, abs=0.005)


def test_nearly_empty_arms_do_not_hide_that_the_main_ones_differ():
    rows = [("/a", 300, 16), ("/b", 350, 7), ("/c", 420, 2)]
    rows += [(f"/t{k}", 6, int(k < 4)) for k in range(32)]
    advice = advise(pd.DataFrame(rows, columns=["Page", "Impressions", "Clicks"]))
    assert advice.verdict == "steady" and advice.weights["/a"] > 0.5


@pytest.mark.parametrize(
    ("ran", "runs_now"),
    [([*range(10), *range(30, 40), *range(55, 62)], False), (range(0, 70, 7), True)],
)
def test_an_arm_has_stopped_unless_such_gaps_are_its_habit(ran, runs_now):
    rates = np.tile([0.02, 0.03, np.nan], (70, 1))
    rates[ran, 2] = 0.06
    assert (advise(daily(rates)).weights["a2"] > 0.5) == runs_now


@pytest.mark.parametrize("has_days", [True, False])
def test_days_that_no_arm_has_reported_are_not_zeros(has_days):
    log = daily([[0.21, 0.19]] * 30).rename(columns={"Clicks": "Unsubscribes"})
    log["Unsubscribes"] = log["Unsubscribes"].where(log.index < 36)
    advice = advise(log if has_days else log.drop(columns="Day"), goal="min")
    assert advice.fitted.mean().tolist() == pytest.approx([0.21, 0.19], abs=0.01)


def orders(a_day, seed, days=25, arms=8):
    """Equally good ads, whose revenue comes in orders of very different sizes."""
    rng = np.random.default_rng(seed)
    log = daily(np.zeros((days, arms))).drop(columns=["Impressions", "Clicks"])
    log["Cost"] = np.tile(rng.lognormal(3, 1, arms), days).round(2)
    counts = rng.poisson(a_day * log["Cost"] / log["Cost"].mean())
    log["Revenue"] = [rng.lognormal(5, 1, count).sum().round(2) for count in counts]
    return log


@pytest.mark.parametrize(("a_day", "arms"), [(0.05, 60), (1, 4), (3, 4)])
def test_blank_revenue_is_zero_where_orders_are_few(a_day, arms):
    log = orders(a_day, 0, arms=arms)
    log.loc[:arms, "Revenue"] = [0] * arms + [0.5]
    rows = read_rows(Table(log.replace(0, np.nan), REVENUE_ROLES, None), True, of_trials=False)
    assert rows.rewards.tolist() == log["Revenue"].tolist()


def test_blank_revenue_is_unreported_where_orders_are_many():
    log = orders(500, 0, arms=3)
    log.loc[60:, "Revenue"] = np.nan
    rows = read_rows(Table(log, REVENUE_ROLES, None), True, of_trials=False)
    assert np.isnan(rows.rewards[60:]).all()


@pytest.mark.parametrize("seed", range(3))
def test_one_more_large_order_is_no_change_of_winner(seed):
    log = orders(0.5, seed)
    log.loc[log["Cost"].tail(8).idxmax(), "Revenue"] = 1.5 * log["Revenue"].max()
    assert max(advise(log).weights.values()) < 0.2


def test_arms_that_never_earned_anything_do_not_differ():
    log = orders(0, 0, days=12, arms=40).sample(frac=0.3, replace=True, random_state=0)
    advice = advise(log, columns=REVENUE_ROLES)
    assert advice.verdict == "no difference" and max(advice.weights.values()) < 0.1
    assert "the same result throughout" in unwrapped(advice)


@pytest.mark.parametrize(
    "week", ["{:%d/%m/%y} - {:%d/%m/%y}", "{:%F} to {:%F}", "{:%b %d, %Y}–{:%b %d, %Y}"]
)
def test_a_range_of_dates_counts_as_its_first_day(week):
    log = daily([[0.1, 0.2]] * 6)
    firsts = pd.date_range("2025-01-13", periods=6, freq="7D")
    log["Day"] = [week.format(day, day + pd.Timedelta(days=6)) for day in firsts.repeat(2)]
    assert list(advise(log, read={"date_order": "dmy"}).fitted.index) == list(firsts)


@pytest.mark.parametrize(
    ("title", "units", "lift"), [("School", 8, 1), ("Outlet", 60, 1), ("Outlet", 60, 2)]
)
def test_the_unit_that_kept_its_arm_is_the_unit_of_evidence(title, units, lift):
    found = []
    for seed in range(6):
        rng, unit = np.random.default_rng(seed), np.arange(units).repeat(8)
        sales = rng.lognormal(5, 0.3, units)[unit] * rng.normal(1, 0.05, len(unit))
        log = pd.DataFrame({title: [f"u{n}" for n in unit], "Offer": np.where(unit % 2, "B", "A")})
        log = log.assign(week=np.tile(range(8), units), Sales=sales * np.where(unit % 2, lift, 1))
        found.append(advise(log, columns={"arm": "Offer", "reward": "Sales"}).verdict)
    assert (found == ["steady"] * 6) if lift > 1 else (found.count("no difference") >= 5)


def test_it_asks_if_an_arm_leads_only_in_how_often_users_repeat():
    rng, is_new = np.random.default_rng(0), np.arange(6000) % 2
    orders = (np.arange(6000) % 8 < 4) * (1 + rng.poisson(0.1 + 0.4 * is_new))
    log = pd.DataFrame({"user_id": range(6000), "variant": np.where(is_new, "new", "old")})
    with pytest.raises(ValueError, match=r"orders=1\+ per user"):
        advise(log.assign(orders=orders))
    once = advise(log.assign(orders=orders), columns={"reward": "orders=1+"})
    assert once.verdict == "no difference"


@pytest.mark.parametrize("banners", [[0, 1], [1, 2], ["red", "blue"]])
def test_where_visitors_came_from_is_not_taken_for_the_arm_unasked(banners):
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"source": rng.choice(["mail", "search"], 4000)})
    log["banner"] = rng.choice(banners, 4000)
    log["clicked"] = rng.random(4000) < np.where(log["source"] == "mail", 0.3, 0.1)
    with pytest.raises(ValueError, match="banner by clicked"):
        advise(log)
    with pytest.raises(ValueError, match="Do you choose the device"):
        advise(log.drop(columns="banner").rename(columns={"source": "device"}))


def test_a_steady_budget_split_of_ads_is_no_broken_test():
    log = daily([[0.05, 0.03]] * 10, [3000, 1000])
    assert "broken" not in said(log)
    assert "broken" in said(log.rename(columns={"Ad": "Variant"}))


def test_the_main_arms_must_have_met():
    rates = np.full((10, 12), np.nan)
    rates[range(10), range(10)], rates[3, 10:] = 0.3, 0.5
    with pytest.raises(ValueError, match="never ran in the same period"):
        advise(daily(rates, [5000] * 10 + [3] * 2), columns={"time": "Day"})


def test_a_sum_that_was_typed_into_a_row_gets_a_question():
    log = daily([[0.01, 0.012]] * 12)
    log.loc[22, "Clicks"] = log["Clicks"][:22:2].sum()
    with pytest.raises(ValueError, match="is the sum of the rows above it") as asked:
        advise(log)
    assert advise(log, **asked.value.choices[0][1]).weights["a0"] <= 0.5


def test_a_repeated_header_is_skipped_and_another_table_is_named(tmp_path):
    block = "Ad,Impressions,Clicks\nred,9000,450\nblue,9000,270\n"
    (file := tmp_path / "ads.csv").write_text(f"March\n{block}\nApril\n{block}")
    assert "red 900 18,000" in said(file)
    file.write_text(f"{block}\nChannel,Orders\nmail,60\n")
    with pytest.raises(ValueError, match="several tables, and another begins in row 5, with Chan"):
        advise(file)


@pytest.mark.parametrize(("money", "total"), [("R$ 4.170", "4,170"), ("$4.170", "4.17")])
def test_a_currency_shows_what_a_dot_means(money, total, tmp_path):
    (file := tmp_path / "ads.csv").write_text(
        f"Ad,Visitors,Revenue\nred,90,{money}\nblue,90,{money}\n"
    )
    assert f"red {total} 90" in said(file)


def test_the_command_gives_its_verdict_before_it_simulates(monkeypatch, capsys):
    def interrupted(*_):
        raise KeyboardInterrupt

    daily([[0.05, 0.03]] * 10).to_csv("ads.csv", index=False)
    monkeypatch.setattr("drift_gym.advice.answer.simulate", interrupted)
    with pytest.raises(SystemExit):
        main(["advise", "ads.csv"])
    assert "Verdict: steady" in capsys.readouterr().err


def test_a_long_log_is_simulated_in_longer_steps_with_nearly_the_same_gain(monkeypatch):
    log = daily([[0.06, 0.04, 0.04]] * 90 + [[0.04, 0.06, 0.04]] * 90)

    def gain():
        regret = advise(log).results.summary().set_index("agent").regret
        return regret["random play"] - regret["tracker"]

    quick = gain()
    monkeypatch.setattr("drift_gym.advice.simulation._MOST_UPDATES", 1000)
    assert 0.9 < quick / gain() < 1
