"""What `advise` compares, when it asks, and that each of its choices leads to an answer."""

import io
import json
import re
import shlex
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import unwrapped
from scipy import stats

import drift_gym
from drift_gym.advice.question import Question

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
DAYS = pd.date_range("2026-02-02", periods=10)


def advise(log, **options):
    return drift_gym.advise(log, seeds=2, **options)


def said(log, **options):
    return unwrapped(advise(log, **options))


def winner(log, **options):
    weights = advise(log, **options).weights
    return max(weights, key=weights.get)


def winners(log, **options):
    """Of each choice in the question, which must need no second one."""
    with pytest.raises(Question) as asked:
        advise(log, **options)
    return [winner(log, **options | choice) for _, choice in asked.value.choices]


def daily(arms, titles):
    """The same figures on each day, by arm."""
    rows = [(day, arm, *figures) for day in DAYS for arm, figures in arms.items()]
    return pd.DataFrame(rows, columns=["Day", *titles])


def ads(video=(9000, 450, 15, 200), photo=(30_000, 600, 24, 200)):
    titles = ["Ad", "Impressions", "Clicks", "Purchases", "Cost"]
    return daily({"video": video, "photo": photo}, titles)


def test_it_opens_with_the_comparison_and_the_exports_own_totals():
    lines = str(advise(ads(), columns={"reward": "Clicks", "count": "Impressions"})).splitlines()
    assert lines[0] == "Comparing Ad by Clicks per Impressions, by day."
    assert re.fullmatch(r"video +4,500 +90,000 +5% .* >99% +100.0%", lines[4])
    assert len(lines) < 16 and max(map(len, lines)) <= 100


def test_it_asks_only_if_another_measure_has_another_winner():
    assert winners(ads()) == ["video", "video", "photo", "photo"]
    assert winner(ads(video=(9000, 900, 40, 200))) == "video"
    assert winner(ads(), columns={"reward": "Purchases", "count": "Cost"}) == "photo"


def test_a_winner_on_one_goal_is_not_lost_in_a_tie_on_another():
    log = daily({"a": (5000, 101, 30), "b": (5000, 100, 10)}, ["Ad", "Impr.", "Clicks", "Orders"])
    with pytest.raises(Question, match=r"Orders per Impr\.: a leads with 0\.6%"):
        advise(log)


def test_nor_in_a_tie_at_the_top_above_a_clear_loser():
    figures = {"a": (5000, 101, 30), "b": (5000, 100, 10), "c": (5000, 40, 4)}
    with pytest.raises(Question) as asked:
        advise(daily(figures, ["Ad", "Impr.", "Clicks", "Orders"]))
    assert ["may be chance" in text for text, _ in asked.value.choices] == [True, False]


@pytest.mark.parametrize("title", ["Click Rate", "CTR", "Unique click %"])
def test_a_rate_is_a_goal_if_its_totals_are_not_there(title):
    figures = {"a": (4000, 1400, "2.0%"), "b": (4000, 1000, "3.5%")}
    assert winners(daily(figures, ["Subject", "Delivered", "Opens", title])) == ["a", "b"]
    assert winner(daily(figures, ["Subject", "Delivered", "Bounces", title])) == "b"


def test_the_price_that_sells_most_is_not_said_to_earn_most():
    log = daily({9: (1000, 50, 450), 15: (1000, 40, 600)}, ["price", "visitors", "orders", "sales"])
    for reward, warns in (("orders", True), ("sales", False)):
        assert (
            "what each price earns" in said(log, columns={"arm": "price", "reward": reward})
        ) == warns


def test_the_printed_commands_run_and_a_terminal_can_pick_one(cli, monkeypatch):
    ads().rename(columns={"Cost": "Cost (it's €)"}).to_csv("my ads.csv", index=False)
    status, out, err = cli("advise --seeds 2 --json", Path("my ads.csv"))
    assert (status, out) == (2, "")
    command = shlex.split(re.findall("drift-gym (.*)", err)[3])
    assert json.loads(cli(*map(Path, command))[1])["weights"]["photo"] == 1
    monkeypatch.setattr(sys, "stdin", io.StringIO("9\n4\n"))
    for stream in (sys.stdin, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    status, out, _ = cli("advise --seeds 2", Path("my ads.csv"))
    assert status == 0 and "by Purchases per Cost (it's €)" in out


@pytest.mark.parametrize("unit", [0.01, 1, 1000])
def test_results_for_the_money_are_a_poisson_count_in_any_currency(unit):
    log = pd.DataFrame({"ad": ["a", "b"], "leads": [130, 100], "spend": 50 * unit})
    advice = advise(log)
    # Equal spend makes it a binomial test of 130 against 100, with p = 0.056.
    assert advice.verdict == "no difference"
    assert advice.fitted.to_numpy().mean() == pytest.approx(115 / 50 / unit, rel=0.02)
    assert advise(log.assign(leads=[145, 100])).weights["a"] == 1  # p = 0.005


@pytest.mark.parametrize(
    ("reward", "count", "mean"),
    [("unsubscribes", "sent", 0.01), ("latency", None, 20), ("errors", "cost", 0.01)],
)
def test_less_can_be_better(reward, count, mean):
    log = daily({"calm": (20, 2000), "loud": (60, 2000)}, ["variant", reward, count or "x"])
    columns = {"reward": reward, "count": count}
    assert winners(log, columns=columns) == ["calm", "loud"]
    advice = advise(log, columns=columns, goal="min")
    assert advice.fitted["calm"].mean() == pytest.approx(mean, rel=0.05)
    assert advice.live.weights()["calm"] > 0.8
    assert re.search(r"would have saved (39|40)", unwrapped(advice))


def test_a_negated_cost_and_a_customers_spend_need_no_question():
    log = daily({"a": (-20, 9), "b": (-60, 30)}, ["variant", "cost", "spend"])
    assert winner(log, columns={"reward": "cost", "count": None}) == "a"
    assert winner(log, columns={"reward": "spend", "count": None}) == "b"


def test_replay_asks_about_a_cost_and_can_seek_the_least():
    arm = np.random.default_rng(0).integers(2, size=4000)
    log = pd.DataFrame({"arm": arm, "cost": 3.0 + 4 * arm, "propensity": 0.5})
    options = {"columns": {"reward": "cost"}, "seeds": 2, "jobs": 1, "progress": False}
    with pytest.raises(ValueError, match="is less 'cost' better"):
        drift_gym.replay(log, ["eps-greedy"], **options)
    values = drift_gym.replay(log, ["eps-greedy"], goal="min", **options).summary()["value"]
    assert values.max() == pytest.approx(-3, abs=0.4)


def people(count=4000):
    rng = np.random.default_rng(1)
    return rng, pd.DataFrame({"user_id": range(count), "variant": ["A", "B"] * (count // 2)})


def test_rows_and_users_can_have_different_winners():
    rng, users = people()
    users["converted"] = rng.random(len(users)) < np.where(users["variant"] == "A", 0.1, 0.16)
    views = users[users["variant"] == "B"].assign(converted=False)
    log = pd.concat([users, views, views])
    assert winners(log) == ["A", "B"]
    bought = users.groupby("variant")["converted"].sum()["B"]
    assert f"B {bought} 2,000" in said(log, columns={"count": "user_id"})


@pytest.mark.parametrize("columns", [None, {"reward": "event"}])
@pytest.mark.parametrize("dropped", [[], ["user_id"]])
def test_events_are_out_of_those_who_saw_the_arm(dropped, columns):
    _, users = people()
    clicks = users[(users["user_id"] % 10 == 0) | (users["user_id"] % 4 == 1)]
    log = pd.concat([users.assign(event="view"), clicks.assign(event="click")])
    text = said(log.drop(columns=dropped), columns=columns)
    assert "B 1,000 2,000 50%" in text and "A 400 2,000 20%" in text


def test_a_table_of_outcomes_and_their_numbers():
    log = pd.DataFrame({"version": list("AABB"), "did": ["stay", "go"] * 2, "n": [90, 10, 60, 40]})
    assert "B 40 100 40%" in said(log, columns={"reward": "did=go"})


def test_an_unknown_arm_is_asked_for_and_a_known_one_is_not():
    rng, log = people()
    log["source"] = rng.choice(["mail", "search"], len(log))
    log["ordered"] = rng.random(len(log)) < 0.1 + 0.1 * (log["variant"] == "B")
    log["ordered"] |= (log["source"] == "mail") & (rng.random(len(log)) < 0.2)
    assert winner(log) == winner(log.rename(columns={"variant": "x"}).drop(columns="source")) == "B"
    offers = log.assign(offer=log.pop("variant").map({"A": "gift", "B": "discount"}))
    assert winners(offers) == ["mail", "discount"]


def test_an_ad_within_the_winning_campaign_needs_no_question():
    log = pd.DataFrame({"Ad": list("wxyz"), "Campaign": list("ppqq"), "Impr.": 10_000})
    assert winner(log.assign(Clicks=[900, 500, 400, 400])) == "w"
    assert winners(log.assign(Clicks=[900, 100, 700, 700])) == ["w", "q"]


@pytest.mark.parametrize("values", [["no", "yes"], [0, 1], ["pc", "phone"], None])
def test_a_confounder_of_any_type_is_asked_about(values):
    rng, log = people(20_000)
    keen = rng.random(len(log)) < np.where(log["variant"] == "A", 0.8, 0.2)
    log["x"] = np.array(values)[keen * 1] if values else keen + rng.random(len(log))
    log["clicked"] = rng.random(len(log)) < 0.05 + 0.3 * keen + 0.06 * (log["variant"] == "B")
    assert winners(log)[:2] == ["A", "B"]
    gap = advise(log, columns={"segment": "x"}).fitted.diff(axis=1).iloc[0, 1]
    assert gap == pytest.approx(0.06, abs=0.025)


def test_a_few_shared_impressions_show_no_paradox():
    log = pd.DataFrame({"Ad group": list("ppqq"), "Size": ["s", "m", "m", "l"]})
    assert winner(log.assign(Clicks=[40, 0, 4, 2], Impressions=[100, 4, 4, 100])) == "p"


def test_experiments_are_never_pooled():
    first = daily({"old": (1000, 50), "new": (1000, 80)}, ["variant", "users", "orders"])
    second = first.assign(orders=130 - first["orders"])
    log = pd.concat([first.assign(test_id=7), second.assign(test_id=8)])
    assert winners(log) == ["new", "old"]
    assert winners(log, columns={"arm": "variant", "reward": "orders"}) == ["new", "old"]


def test_kinds_of_result_are_never_pooled_and_days_without_one_count():
    arms = {"p": ("Leads", 20, 900), "q": ("Leads", 30, 900), "r": ("Views", 500, 900)}
    log = daily(arms, ["Ad", "Result type", "Results", "Impressions"])
    log.loc[[1, 4, 7, 10, 13, 16], ["Result type", "Results"]] = None
    assert len(winners(log)) == 1  # r has no rival
    assert "q 120 9,000" in said(log, where={"Result type": "leads"})
    with pytest.raises(ValueError, match="has no 'Sales', only Leads, Views"):
        advise(log, where={"Result type": "Sales"})


def test_a_table_with_no_time_is_one_period_whatever_its_order():
    rng, log = people()
    log["clicked"] = rng.random(len(log)) < np.where(log["variant"] == "A", 0.2, 0.1)
    text = said(log)
    assert "as one period" in text and "drift" not in text
    assert text == said(log.sort_values(["clicked", "variant"]))


@pytest.mark.parametrize("off", [None, "none"])
def test_any_role_can_be_switched_off(off):
    text = said(ads(), columns={"reward": "Clicks", "count": off, "time": off, "user": off})
    assert text.startswith("Comparing Ad by Clicks per row, as one period")


@pytest.mark.parametrize("parts", [["year", "month", "day"], ["year", "week"], ["date", "day"]])
def test_parts_of_a_date_keep_their_order(parts):
    days = pd.date_range("2025-11-03", periods=16, freq="7D").repeat(2)
    log = pd.DataFrame({"ad": ["old", "new"] * 16, "views": 5000})
    log["clicks"] = np.where((log["ad"] == "new") == (days.year == 2026), 300, 150)
    every = {"date": days, "year": days.year, "month": days.month, "day": days.day}
    every["week"] = days.day_of_year // 7 + 1
    advice = advise(log.assign(**{part: every[part] for part in parts}))
    assert advice.verdict == "drifting" and advice.weights["new"] > 0.9


def test_a_campaigns_first_day_and_a_weekday_are_no_times():
    log = pd.DataFrame({"Campaign": list("pqr"), "Clicks": [90, 50, 40], "Impr.": 1000})
    assert winner(log.assign(Launched=DAYS[:3], Day=["1 Monday", "5 Friday", "1 Monday"])) == "p"


def test_doubts_about_the_records_share_one_question():
    log = ads().assign(Day=DAYS.repeat(2).strftime("%d/%m/%Y"))
    assert {*winners(log)} == {"video", "photo"}


def test_running_totals_can_be_taken_apart():
    log = ads()[["Day", "Ad", "Clicks", "Impressions"]]
    to_date = log.assign(**log.groupby("Ad")[["Clicks", "Impressions"]].cumsum())[::-1]
    assert "video 4,500 90,000" in said(to_date, read={"totals": "running"})


def test_arms_side_by_side():
    log = pd.DataFrame({"date": DAYS, "Old visitors": 900, "Old orders": 20})
    text = said(log.assign(**{"New visitors": 1000, "New orders": 40}))
    assert "New 400 10,000 4%" in text and "Old 200 9,000" in text


@pytest.mark.parametrize("form", ["sheets", "zip", "zip of months", "zipped sheets"])
def test_archives_and_workbooks(form):
    log = ads()[["Day", "Ad", "Clicks", "Impressions"]]
    parts = {arm: rows.drop(columns="Ad") for arm, rows in log.groupby("Ad")}
    with pd.ExcelWriter("log.xlsx") as book:
        pd.DataFrame({"x": [7]}).to_excel(book, sheet_name="video", startrow=3, startcol=6)
        for name, rows in {**parts, "About": pd.DataFrame({"text": ["a test"]})}.items():
            rows.to_excel(book, sheet_name=name, index=False)
    with zipfile.ZipFile("log.zip", "w") as archive:
        archive.writestr("__MACOSX/._log.csv", b"\0\5")
        if form == "zipped sheets":
            archive.write("log.xlsx")
        for name, rows in {"zip": parts, "zip of months": {1: log[:8], 2: log[8:]}}.get(
            form, {}
        ).items():
            archive.writestr(f"export/{name}.csv", rows.to_csv(index=False))
    text = said("log.xlsx" if form == "sheets" else "log.zip")
    assert "video 4,500 90,000" in text and "photo 6,000 300,000" in text


def test_half_of_the_traffic_is_no_total():
    log = pd.DataFrame({"variant": ["control", "b", "c"], "users": [2_000_900, 10**6, 10**6]})
    assert len(advise(log.assign(orders=[200_300, 99_900, 100_200])).weights) == 3


@pytest.mark.parametrize(
    ("second", "warns"), [([900] * 10, True), ([990] * 10, False), ([300, 1500] * 5, False)]
)
def test_a_steady_split_that_is_not_even_gets_a_warning(second, warns):
    log = daily({"A": (1000, 50), "B": (0, 50)}, ["variant", "users", "orders"])
    log.loc[log["variant"] == "B", "users"] = second
    assert ("uneven by more than chance" in said(log)) == warns


def test_users_in_several_arms_get_a_warning():
    rng, log = people()
    log["clicked"] = rng.random(len(log)) < 0.1
    assert "more than one arm" not in said(log)
    assert "40 of the 4,000 users" in said(pd.concat([log, log[:80:2].assign(variant="B")]))


@pytest.mark.parametrize(("views", "projected"), [(200, False), (50_000, True)])
def test_no_gain_is_projected_from_a_sliver(views, projected):
    log = pd.DataFrame({"ad": list("pq"), "views": [100_000, views], "clicks": [900, views // 5]})
    advice = advise(log)
    advice.save("out")
    assert ("would have gained" in Path("out/report.html").read_text("utf-8")) == projected
    assert ("sliver" in unwrapped(advice)) != projected


def test_the_chances_are_the_weights_and_match_a_direct_sum():
    """So clear a loser leaves no doubt that arms differ, and little to shrink."""
    log = pd.DataFrame({"ad": list("pqr"), "clicks": [1020, 1000, 300], "views": 10_000})
    expected = stats.norm.cdf(0.002 / np.sqrt(2 * 0.101 * 0.899 / 10_000))
    advice = advise(log)
    stated = int(re.search(r"\np .* (\d+)% +[\d.]+%", str(advice))[1]) / 100
    assert stated == pytest.approx(expected, abs=0.03)
    assert advice.weights["p"] == pytest.approx(0.017 + 0.949 * stated, abs=0.006)


def test_no_difference_comes_with_no_near_certainty():
    log = pd.DataFrame({"ad": list("pq"), "clicks": [131, 100], "views": 1000})  # p = 0.03
    advice = advise(log)
    assert advice.verdict == "no difference"
    assert 60 < int(re.search(r"\np .* (\d+)% +50.0%", str(advice))[1]) < 90


def test_renaming_the_arms_changes_nothing():
    rng = np.random.default_rng(0)
    log = daily(dict.fromkeys("pqr", (2000,)), ["ad", "views"])
    log["clicks"] = rng.binomial(2000, [0.05, 0.049, 0.03] * len(DAYS))
    renamed = log.replace({"p": "z", "r": "e"})
    assert re.sub(r"\bp\b", "z", re.sub(r"\br\b", "e", said(log))) == said(renamed)


def test_columns_are_arms_only_if_they_look_it():
    wide = pd.DataFrame({"date": DAYS, "red": np.arange(10) % 3 + 40, "blue": 60.0})
    assert winner(wide) == "blue"
    assert winners(wide.assign(blue=4000)) == ["blue"]
    with pytest.raises(Question, match="shop by blue per row"):
        advise(wide.assign(shop=["north", "south"] * 5))


def test_subtotals_count_in_no_reading():
    log = ads().astype({"Day": str})
    totals = log.groupby("Ad", as_index=False).sum(numeric_only=True).assign(Day="All")
    with pytest.raises(Question, match=r"video leads with 5% \(4,500 / 90,000\)"):
        advise(pd.concat([totals, log]))


def test_revenue_is_no_share_of_its_count():
    log = daily({"p": (500, 1000), "q": (300, 1000)}, ["ad", "revenue", "sessions"])
    assert "p 5,000 10,000 0.5 " in said(log)


def test_a_mix_that_the_user_accepts_is_still_named():
    log = pd.DataFrame({"variant": list("AABB"), "device": ["pc", "phone"] * 2})
    log = log.assign(views=[8000, 2000, 2000, 8000], clicks=[640, 40, 200, 240])
    assert "different mixes of 'device'" in said(log, columns={"segment": None})


def test_a_total_under_each_sheet_counts_for_no_arm():
    log = pd.DataFrame({"week": ["first", "second", "Total"] * 2, "file": list("pppqqq")})
    text = said(
        log.assign(clicks=[30, 40, 70, 10, 20, 30], views=[500, 500, 1000] * 2),
        columns={"arm": "file"},
    )
    assert "p 70 1,000" in text


def test_arms_are_found_among_more_rows_of_totals():
    log = pd.DataFrame({"Status": ["On", "On", "Total: Search", "Total: Video", "Total: All"]})
    log = log.assign(Campaign=["p", "q", "--", "--", "--"], Clicks=[90, 30, 90, 30, 120])
    assert winner(log.assign(Impressions=[900, 900, 900, 900, 1800])) == "p"


def test_a_figure_of_unknown_name_is_asked_about_if_another_arm_clearly_wins_it():
    rng, log = people()
    log["clicked"] = rng.random(len(log)) < np.where(log["variant"] == "A", 0.2, 0.1)
    log["tips"] = rng.exponential(5, len(log))
    assert winner(log) == "A"
    assert winners(log.assign(tips=log["tips"] + (log["variant"] == "B"))) == ["A", "B"]


def test_the_time_of_a_payment_can_stand_for_it():
    _, log = people()
    log["shop"] = ["p", "p", "q", "q"] * 1000
    paid = log["user_id"] % 10 == 1
    log["when"] = pd.Series(pd.date_range("2026", periods=len(log), freq="min")).where(paid)
    assert winners(log)[0] == "B"


def test_a_value_is_no_header():
    Path("log.csv").write_text("grp,hits,shown\ncontrol,10,500\ntreatment,40,500\n")
    with pytest.raises(Question, match="grp by hits per shown: treatment"):
        advise("log.csv")


def test_a_conversion_rate_is_a_goal_where_no_column_counts_conversions():
    log = pd.DataFrame({"ad": list("pq"), "impressions": 90_000, "clicks": [3000, 2000]})
    assert winners(log.assign(conversion_rate=[0.02, 0.06])) == ["p", "q"]


def test_an_action_that_is_a_yes_or_no_is_the_reward():
    log = pd.DataFrame({"banner_id": ["A", "B"] * 500, "action": [0, 1, 0, 0] * 250})
    assert winner(log) == "B"
