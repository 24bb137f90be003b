"""Logs in which the arm that earns the most is not the best, because its traffic differs."""

import numpy as np
import pandas as pd
import pytest
from helpers import unwrapped

import drift_gym

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
DAYS = 40


def grid(**levels):
    days = {"Date": pd.date_range("2025-03-01", periods=DAYS), "Variant": ["a", "b"]}
    return pd.MultiIndex.from_product((days | levels).values(), names=days | levels).to_frame(False)


def revenue(count, **levels):
    """a has four times the traffic, and b earns half as much again from each visitor."""
    rng, log = np.random.default_rng(0), grid(**levels)
    visitors = rng.poisson(np.where(log["Variant"] == "a", 4000, 1000))
    earned = rng.normal(visitors * np.where(log["Variant"] == "a", 2, 3), 5 * np.sqrt(visitors))
    return log.assign(Revenue=earned, **{count: visitors})


@pytest.mark.parametrize("count", ["Unique visitors", "Delivered", "Recipients", "Sitzungen"])
def test_revenue_is_taken_for_each_visitor(count):
    assert drift_gym.advise(revenue(count), seeds=2).weights["b"] == 1


@pytest.mark.parametrize("columns", [None, {"reward": "Revenue"}])
@pytest.mark.parametrize("levels", [{}, {"Region": list("nesw")}])
def test_a_count_with_an_unknown_name_gets_a_question(levels, columns):
    log = revenue("Footfall", **levels)
    with pytest.raises(ValueError, match="Variant by Revenue per Footfall: b leads"):
        drift_gym.advise(log, columns=columns)
    assert drift_gym.advise(log, columns={"count": "Footfall"}, seeds=2).weights["b"] == 1


@pytest.mark.parametrize("count", ["Footfall", "Sessions", "count"])
def test_totals_without_a_count_keep_their_days_and_carry_a_warning(count):
    advice = drift_gym.advise(revenue(count), read={"count": "none"}, seeds=2)
    assert advice.weights["a"] == 1 and len(advice.fitted) == DAYS
    assert "only if every arm had the same traffic" in unwrapped(advice)


def test_a_visitors_age_is_no_count():
    rng, log = np.random.default_rng(0), grid(user=range(50))
    log = log.assign(age=rng.integers(18, 80, len(log)), revenue=rng.exponential(5, len(log)))
    assert "has no count" not in str(drift_gym.advise(log, seeds=2))


def by_device(views, rates, seed=0):
    """Each argument is for a on desktop, a on mobile, b on desktop and b on mobile."""
    views, rates = np.tile(views, DAYS), np.tile(rates, DAYS)
    clicks = np.random.default_rng(seed).binomial(views, rates)
    return grid(Device=["desktop", "mobile"]).assign(Clicks=clicks, Impressions=views)


def as_events(log):
    events = log.loc[log.index.repeat(log["Impressions"])]
    clicked = events.groupby(level=0).cumcount() < events["Clicks"]
    return events[["Date", "Variant", "Device"]].assign(clicked=clicked).reset_index(drop=True)


UNEVEN, B_IS_BETTER = [400, 100, 100, 400], [0.08, 0.02, 0.095, 0.03]


@pytest.mark.parametrize("rates", [B_IS_BETTER, [0.08, 0.02, 0.08, 0.02]], ids=["reversed", "made"])
@pytest.mark.parametrize(
    "form",
    [
        lambda log: log,
        as_events,
        lambda log: log.assign(Revenue=log.pop("Clicks") * 19.99),
        lambda log: log.drop(columns="Date").groupby(["Variant", "Device"], as_index=False).sum(),
    ],
    ids=["daily", "events", "revenue", "summary"],
)
def test_a_lead_that_comes_from_the_mix_of_devices_gets_a_question(form, rates):
    log = form(by_device(UNEVEN, rates))
    with pytest.raises(ValueError, match="different mixes of 'Device'"):
        drift_gym.advise(log)
    assert drift_gym.advise(log, read={"segments": "pool"}, seeds=2).weights["a"] > 0.9


@pytest.mark.parametrize(
    ("views", "rates"),
    [([400, 100, 400, 100], B_IS_BETTER), (UNEVEN, [0.04, 0.02, 0.12, 0.10])],
    ids=["the same mix", "a lead too large to undo"],
)
def test_a_harmless_split_is_summed_with_a_note(views, rates):
    advice = drift_gym.advise(by_device(views, rates), seeds=2)
    assert advice.weights["b"] == 1 and "summed the rows over 'Device'" in advice.notes


def test_an_outcome_or_an_arms_own_label_is_no_segment():
    log = as_events(by_device([100] * 4, [0.05, 0.05, 0.1, 0.1])).drop(columns="Device")
    log["Paid by"] = np.where(log["clicked"], "card", "")
    log["Colour"] = log["Variant"].map({"a": "red", "b": "blue"})
    advice = drift_gym.advise(log, seeds=2)
    assert advice.weights["b"] == 1 and "summed" not in " ".join(advice.notes)


@pytest.mark.parametrize("reward", ["Conversions", "Revenue"])
@pytest.mark.parametrize("later_step", ["Clicks", "Sessions"])
def test_a_reward_is_out_of_the_top_of_the_funnel(reward, later_step):
    """a gets four times the clicks from its impressions, and converts half as many of them."""
    rng, log = np.random.default_rng(0), grid()
    clicks = rng.binomial(10_000, np.where(log["Variant"] == "a", 0.04, 0.01))
    earned = rng.binomial(clicks, np.where(log["Variant"] == "a", 0.04, 0.08))
    log = log.assign(Impressions=10_000, **{later_step: clicks, reward: earned})
    advice = drift_gym.advise(log, columns={"reward": reward}, seeds=2)
    assert advice.weights["a"] == 1
    assert any("make that the count" in note for note in advice.notes) == (later_step == "Clicks")
    by_click = drift_gym.advise(log, columns={"reward": reward, "count": later_step}, seeds=2)
    assert by_click.weights["b"] == 1


def test_orders_without_the_visitors_get_a_question_or_a_note():
    """b has twice the orders, and a the larger ones."""
    rng, log = np.random.default_rng(0), grid()
    log = log.loc[log.index.repeat(np.where(log["Variant"] == "a", 10, 20))]
    log["order_id"] = [f"no. {n}" for n in range(len(log))]
    log["revenue"] = rng.exponential(np.where(log["Variant"] == "a", 80, 55))
    with pytest.raises(ValueError, match="list only orders"):
        drift_gym.advise(log)
    assert drift_gym.advise(log, read={"count": "none"}, seeds=2).weights["a"] > 0.5
    notes = drift_gym.advise(log.drop(columns="order_id"), seeds=2).notes
    assert "does the log list only orders" in " ".join(notes)
