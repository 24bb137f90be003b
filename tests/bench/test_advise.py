import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import unwrapped
from scipy.special import expit

import agents
import drift_gym

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
DAYS = 30


def log_of(gaps, seed=0, views=4000):
    """`gaps` is each arm's logit above the rest. Traffic is uneven, and all share a season."""
    rng, shape = np.random.default_rng(seed), (DAYS, np.shape(gaps)[-1])
    season = 0.6 * np.sin(np.arange(DAYS) / 3)[:, None]
    counts = rng.poisson(views * rng.lognormal(0, 0.7, shape))
    clicks = rng.binomial(counts, expit(-3 + season + gaps + rng.normal(0, 0.08, shape)))
    return pd.DataFrame(
        {
            "Day": pd.date_range("2025-03-01", periods=DAYS).repeat(shape[1]),
            "Campaign": np.tile(list("abcdefghijklmn")[: shape[1]], DAYS),
            "Clicks": clicks.ravel(),
            "Impr.": counts.ravel(),
        }
    )


SWAP = np.repeat([[0.5, 0, 0], [0, 0.5, 0]], DAYS // 2, axis=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("gaps", "verdict", "agent", "weights", "sentence"),
    [
        ([0, 0, 0], "no difference", None, [1 / 3] * 3, "An even split will do"),
        ([0, 0, 0.4], "steady", None, [0, 0, 1], "A fixed arm will do: c"),
        (SWAP, "drifting", "tracker", [0, 1, 0], "Deploy Tracker"),
    ],
)
def test_the_verdict_is_the_truth(gaps, verdict, agent, weights, sentence, seed):
    advice = drift_gym.advise(log_of(gaps, seed), seeds=4)
    assert (advice.verdict, advice.agent) == (verdict, agent) and sentence in unwrapped(advice)
    assert list(advice.weights.values()) == pytest.approx(weights, abs=0.1)
    assert advice.fitted.shape == (DAYS, 3) and advice.fitted.index[0] == pd.Timestamp("2025-03-01")


def test_gains_are_in_the_logs_unit_whatever_the_traffic():
    days = pd.DataFrame({"date": np.arange(20).repeat(2), "variant": ["old", "new"] * 20})
    log = days.assign(sessions=[3e9, 1e9] * 20, conversions=[3e7, 2e7] * 20)  # 1% and 2%
    text = unwrapped(drift_gym.advise(log, seeds=3))
    [gain] = re.findall(r"gained ([\d,]+) .* conversions per period, or 60.0%", text)
    assert int(gain.replace(",", "")) == pytest.approx(3e7, rel=0.01)
    rewards = drift_gym.advise(log, seeds=3).results.summary().set_index("agent")["regret"]
    assert rewards["random play"] / 20 == pytest.approx(2e7, rel=0.01)


def test_it_says_what_difference_it_could_have_shown():
    log = pd.DataFrame({"ad": ["a", "b"], "clicks": 100, "impressions": 1000})
    # (z at 1% + z at 20%) × the standard error of a difference
    size = (2.326 + 0.842) * np.sqrt(2 * 0.1 * 0.9 / 1000)
    assert f"of {100 * size:.2g} percentage points" in unwrapped(drift_gym.advise(log))


def test_an_arm_that_has_stopped_gets_no_traffic():
    log = log_of([0.8, 0.4, 0])
    advice = drift_gym.advise(log[(log["Campaign"] != "a") | (log["Day"] < "2025-03-15")], seeds=3)
    assert advice.verdict == "steady" and advice.weights == {"a": 0, "b": 1, "c": 0}
    assert "that arm would" not in unwrapped(advice)  # most of the gain was a's


@pytest.mark.parametrize(
    "header",
    [
        "Reporting starts,Ad name,Link clicks,Impressions",
        "Date,Session source / medium,Key events,Sessions",
        "Tag,Kampagne,Klicks,Impressionen",
        "When,Which,Conversions,Visitors",
        "Send Date,Subject line,Unique clicks,Delivered",
    ],
)
def test_the_usual_exports_need_no_options(header):
    log = log_of([0, 0.5]).set_axis(header.split(","), axis=1).assign(Cost=1.5, Currency="EUR")
    log.to_csv("export.csv", index=False, date_format="%Y%m%d" if "Sessions" in header else None)
    advice = drift_gym.advise("export.csv", seeds=2)
    assert advice.weights == {"a": 0, "b": 1} and len(advice.fitted) == DAYS
    assert all(repr(name) in " ".join(advice.notes) for name in header.split(","))


def test_an_event_log_gets_a_period_and_a_pointer_to_replay():
    rng, times = np.random.default_rng(0), pd.date_range("2025-01-01", periods=9000, freq="2min")
    log = pd.DataFrame(
        {"user_id": range(9000), "timestamp": times, "group": rng.choice(["A", "B"], 9000)}
    )
    log = log.assign(
        converted=rng.random(9000) < 0.1 + 0.05 * (log["group"] == "B"), propensity=0.5
    )
    advice = drift_gym.advise(log, seeds=2)
    assert advice.weights["B"] == 1 and len(advice.fitted) == 13
    assert "drift-gym replay" in " ".join(advice.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda log: log.rename(columns={"Clicks": "x", "Impr.": "y"}), "Campaign by x per y: a"),
        (lambda log: log.rename(columns={"Impr.": "y"}), "Campaign by Clicks per y: a"),
        (lambda log: log.assign(x=log.pop("Campaign") + "1", y=["p", "q"] * DAYS), "show the arm"),
        (lambda log: log.iloc[:, 2:].set_axis(["x", "y"], axis=1), "Is each column one"),
        (
            lambda log: log.drop(columns="Campaign").set_axis(["Day", "x", "y"], axis=1),
            "each column",
        ),
        (lambda log: log.assign(Clicks=[-999, *log["Clicks"][1:]]), "stand for a missing value"),
        (lambda log: log[log["Campaign"] == "a"], "only one arm"),
        (
            lambda log: log[(log["Campaign"] == "a") == (log["Day"] < "2025-03-15")],
            "never ran in the same period",
        ),
    ],
)
def test_it_asks_where_it_cannot_tell(change, message):
    with pytest.raises(ValueError, match=message):
        drift_gym.advise(change(log_of([0, 0])))


def test_the_command_writes_a_report_and_lines_that_run(cli):
    log = log_of(np.linspace(0, 1, 14))
    log.assign(Campaign="<広告>" + log["Campaign"]).to_csv("spring.csv", index=False)
    status, out, err = cli("advise spring.csv --seeds 2 --out here --json")
    found, page = json.loads(out), Path("here/report.html").read_text("utf-8")
    assert (status, found["format"], found["verdict"]) == (0, 1, "steady") and "'Day' as the" in err
    parts = [
        "spring.csv",
        "Comparing",
        "<table>",
        "The arms differ",
        "<pre>",
        "Took &#x27;Campaign",
    ]
    assert sorted(parts, key=page.index) == parts and "import agents" not in out
    assert "Only 12 of the 14 arms" in page and "<広告>" not in page
    exec(html.unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1]))
    assert len(agents.load("live.npz").arms) == 14


def test_compares_report_names_its_file_and_carries_its_notes(cli):
    log = log_of(np.zeros(14), views=100).set_axis(["time", "arm", "reward", "count"], axis=1)
    log.to_csv("spring.csv", index=False)
    cli("compare --data spring.csv --agent ucb --set horizon=300 --seeds 2 --out here")
    page = Path("here/report.html").read_text("utf-8")
    assert "on spring.csv" in page and "is sampling noise" in page and "Only the 10 of 14" in page
    assert not re.search(r">-[\d.,]+ to ", page.partition("<figure>")[0])


def visits(**columns):
    times = pd.date_range("2025-01-01", periods=4000, freq="5min")
    return pd.DataFrame(
        {"user_id": range(4000), "time": times, "variant": ["a", "b"] * 2000, **columns}
    )


def test_blank_revenue_is_no_purchase_and_other_blanks_get_a_question():
    rng = np.random.default_rng(0)
    amounts = np.where(rng.random(4000) < [0.2, 0.03] * 2000, [20.0, 30.0] * 2000, np.nan)
    assert drift_gym.advise(visits(revenue=amounts), seeds=2).weights["a"] == 1
    with pytest.raises(ValueError, match="stand for 0"):
        drift_gym.advise(visits(score=amounts))


def test_an_id_is_no_reward_and_a_second_reward_is_named():
    with pytest.raises(ValueError, match="which column is the reward"):
        drift_gym.advise(visits())
    notes = drift_gym.advise(visits(converted=[0, 0, 1, 1] * 1000, revenue=1.5), seeds=2).notes
    assert "also tried 'revenue'" in " ".join(notes)


def outage(days, views=100_000, gaps=(0, 0.4, 0), arm="b", until=DAYS):
    log = log_of(gaps, views=views)
    broken = log["Day"].isin(log["Day"].unique()[until - days : until]) & (log["Campaign"] == arm)
    return log.assign(Clicks=log["Clicks"].mask(broken, 0))


@pytest.mark.parametrize("views", [4000, 100_000])
@pytest.mark.parametrize("days", [1, 2, 3, 7])
def test_a_winner_that_stops_earning_loses_its_traffic(days, views):
    advice = drift_gym.advise(outage(days, views), seeds=2)
    assert advice.agent == "tracker" and advice.weights["b"] < 0.1
    assert advice.fitted["b"].iloc[-1] < 0.005  # it was about 6%
    is_named = "b had 0% as of 2025-03-30" in unwrapped(advice)
    assert advice.verdict == "drifting" if days >= 3 else is_named


def test_an_arm_that_stops_earning_is_left_out_of_an_even_split():
    assert drift_gym.advise(outage(1, gaps=(0, 0, 0)), seeds=2).weights["b"] < 0.1


@pytest.mark.parametrize("options", [{"until": 12}, {"until": DAYS - 1}, {"arm": "c"}])
def test_an_outage_that_is_over_or_is_a_losers_changes_no_advice(options):
    advice = drift_gym.advise(outage(1, **options), seeds=2)
    assert advice.agent is None and advice.weights["b"] == 1
    assert ("has just changed: c" if "arm" in options else "outliers: b had 0%") in unwrapped(
        advice
    )


def test_a_weekend_is_no_news():
    rates = np.tile([0.04, 0.02, 0.03], (56, 1))
    rates[np.arange(56) % 7 >= 5, 1] = 0.06  # the log ends on a Sunday
    clicks = np.random.default_rng(0).binomial(4000, rates).ravel()
    log = pd.DataFrame({"day": np.arange(56).repeat(3), "ad": list("abc") * 56, "clicks": clicks})
    advice = drift_gym.advise(log.assign(impressions=4000), seeds=2)
    text = unwrapped(advice)
    assert advice.weights["a"] == 1 and "They seem to swing" in text and "just changed" not in text


@pytest.mark.parametrize("collapses", [True, False])
def test_revenue_that_collapses_is_news_but_one_large_order_is_not(collapses):
    rng, day = np.random.default_rng(0), np.arange(DAYS).repeat(400)
    log = pd.DataFrame({"day": day, "ad": ["a", "b"] * (len(day) // 2)})
    log["revenue"] = rng.exponential(np.where(log["ad"] == "b", 14, 10))
    if collapses:
        log.loc[(day == DAYS - 1) & (log["ad"] == "b"), "revenue"] = 0.0
    else:
        log.loc[len(log) - 2, "revenue"] = 5000
    advice = drift_gym.advise(log, seeds=2)
    assert ("has just changed" in unwrapped(advice)) == collapses
    assert ("extreme rewards for a" in " ".join(advice.notes)) != collapses
    assert advice.weights["a" if collapses else "b"] > 0.7


def test_it_dates_the_change_of_winner():
    text = unwrapped(drift_gym.advise(log_of(SWAP, views=50_000), seeds=2))
    assert "b passed it around 2025-03-16" in text


@pytest.mark.parametrize(("title", "form"), [("Day", "týden %W"), ("Den", "%d. března %Y")])
def test_dates_that_cannot_be_read_stop_it(title, form):
    log = log_of(SWAP)
    log[title] = log.pop("Day").dt.strftime(form)
    with pytest.raises(ValueError, match=f"column '{title}'.*is not a date"):
        drift_gym.advise(log)


@pytest.mark.parametrize("form", ["{}年{}月{}日", "{}年{:02}月{:02}日(土) 0:00", "{}년 {}월 {}일"])
def test_east_asian_dates_and_names(form):
    log = log_of([0, 0.5]).replace({"a": "春のセール"})
    days = log["Day"].unique()
    log["Day"] = [form.format(day.year, day.month, day.day) for day in log["Day"]]
    advice = drift_gym.advise(log, seeds=2)
    assert list(advice.fitted.index) == list(days)
    assert re.search(r"\nb {11}\S.*100.0%\n春のセール  .* 0.0%", str(advice))


@pytest.mark.parametrize("form", ["%b %d, %Y 09:00 AM", "%d-%b-%Y", "%A, %d %B %Y"])
def test_dates_in_words_are_found_under_any_title(form):
    log = log_of([0, 0.5])
    log["Went out"] = log.pop("Day").dt.strftime(form)
    assert len(drift_gym.advise(log, seeds=2).fitted) == DAYS


def test_an_outage_of_all_arms_is_left_out():
    log = log_of([0, 0.4, 0])
    advice = drift_gym.advise(log.assign(Clicks=log["Clicks"] * (log["Day"] < "2025-03-29")))
    assert "left out 2025-03-29, 2025-03-30" in " ".join(advice.notes)
    assert len(advice.fitted) == DAYS - 2 and advice.live.weights()["b"] > 0.8
    thin = drift_gym.advise(log_of([0, 0], views=10), seeds=2)  # has days with no click by chance
    assert len(thin.fitted) == DAYS


def test_a_day_of_bots_is_named_and_does_not_unseat_the_winner():
    log = log_of([0.4, 0, 0])
    log.loc[30, "Impr."] += 1_000_000
    advice = drift_gym.advise(log, seeds=2)
    assert (
        advice.agent is None and advice.weights["a"] == 1 and "outliers: a had" in unwrapped(advice)
    )


def test_a_busy_day_does_not_make_the_noise_of_revenue_look_real():
    rng, busy = np.random.default_rng(0), np.arange(60).repeat(3) == 50
    sessions, means = np.where(busy, 16_000, 2000), np.tile([2.3, 1.7, 1.7], 60) * (1 + 2 * busy)
    revenue = rng.normal(sessions * means, 12 * np.sqrt(sessions))
    log = pd.DataFrame({"day": np.arange(60).repeat(3), "ad": list("abc") * 60})
    fitted = drift_gym.advise(log.assign(sessions=sessions, revenue=revenue), seeds=2).fitted
    # A day's raw gap has a standard deviation of 12·√(2/2000) = 0.38.
    assert (fitted["a"] - fitted["b"]).to_numpy()[:50] == pytest.approx(0.6, abs=0.2)


def to_date(log):
    return log.assign(**log.groupby("Campaign")[["Clicks", "Impr."]].cumsum())


@pytest.mark.parametrize(
    ("log", "options"),
    [
        (to_date(log_of([0, 0, 0])), {}),
        (to_date(log_of([0, 0, 0]))[::-1], {"period": "week"}),
        (to_date(log_of([0, 0, 0], views=4)), {}),
        (to_date(log_of([0, 0, 0])).drop(columns="Impr."), {}),
        (to_date(log_of([0, 0, 0])).pivot(index="Day", columns="Campaign", values="Clicks"), {}),
    ],
    ids=["long", "by week", "rare", "no count", "wide"],
)
def test_running_totals_stop_it(log, options):
    with pytest.raises(ValueError, match="are they running totals"):
        drift_gym.advise(log, **options)


def test_steady_growth_can_be_told_apart_from_running_totals():
    views = np.arange(1, 9).repeat(2) * 1000
    log = pd.DataFrame({"day": views, "ad": ["a", "b"] * 8, "clicks": views // 10, "views": views})
    with pytest.raises(ValueError, match=r"read\.totals=separate"):
        drift_gym.advise(log)
    assert drift_gym.advise(log, read={"totals": "separate"}, seeds=2).verdict == "no difference"


def test_the_advised_tracker_keeps_watching_every_arm():
    advice = drift_gym.advise(log_of(SWAP, views=40_000), seeds=2)
    assert advice.agent == "tracker" and min(advice.weights.values()) >= 0.017
    assert min(advice.live.weights().values()) >= 0.017


@pytest.mark.parametrize(
    ("gaps", "reward", "warns"),
    [(SWAP, "Conversions", True), (SWAP, "Clicks", False), ([0, 0.4], "Conversions", False)],
)
def test_a_change_in_conversions_may_be_only_their_lag(gaps, reward, warns):
    text = str(drift_gym.advise(log_of(gaps).rename(columns={"Clicks": reward}), seeds=2))
    assert ("only seems to fall behind" in unwrapped(text)) == warns


@pytest.mark.parametrize("seed", range(4))
def test_a_late_and_mild_change_of_winner_moves_the_traffic(seed):
    rates = np.tile([0.05, 0.04], (60, 1))
    rates[-4:, 0] = 0.033
    clicks = np.random.default_rng(seed).binomial(4000, rates).ravel()
    log = pd.DataFrame({"day": np.arange(60).repeat(2), "ad": ["a", "b"] * 60, "clicks": clicks})
    advice = drift_gym.advise(log.assign(impressions=4000), seeds=4)
    assert advice.agent == "tracker" and advice.weights["b"] > 0.8


def test_a_fall_too_short_for_the_fit_still_rules_out_a_fixed_arm():
    gaps = np.tile([0.4, 0.0], (DAYS, 1))
    gaps[-2:, 0] = -0.15
    advice = drift_gym.advise(log_of(gaps, seed=0), seeds=2)
    assert (advice.verdict, advice.agent) == ("steady", "tracker")
    assert 0.5 < advice.weights["b"] < 0.76
    assert "latest results, and favour b" in unwrapped(advice)


def test_traffic_that_nobody_chose_is_no_arm():
    log = log_of([1, 0.5, 0]).replace({"a": "(not set)"})
    advice = drift_gym.advise(log, seeds=2)
    assert advice.weights == {"b": 1, "c": 0} and "left out (not set)" in " ".join(advice.notes)
    assert drift_gym.advise(log, arms=["(not set)", "b"], seeds=2).weights["(not set)"] == 1


def test_an_untried_arm_is_not_called_the_best():
    day, clicks = np.arange(DAYS), np.diff(np.arange(DAYS + 1) * 2 // 20)  # 5%, as for a
    arms = [("a", 200, 4000), ("b", 120, 4000), ("new", clicks, 2)]
    log = pd.concat(
        pd.DataFrame({"day": day, "ad": a, "clicks": c, "views": v}) for a, c, v in arms
    )
    advice = drift_gym.advise(log, seeds=2)
    assert advice.weights["a"] > advice.weights["new"] > advice.weights["b"]
    assert "no clear winner now among a, new" in unwrapped(advice)
