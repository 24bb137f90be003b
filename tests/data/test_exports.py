"""Exports as they come. Each table is small enough to work out by hand."""

import json
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import drift_gym

ADS = {"time": "Day", "arm": "Ad", "reward": "Clicks", "count": "Impr."}
HEAD = "Day,Ad,Clicks,Impr.\n"
ROWS = "2025-05-01,x,4,200\n2025-05-01,y,9,300\n2025-05-02,x,8,200\n2025-05-02,y,3,300\n"
RATES = {"x": [0.02, 0.04], "y": [0.03, 0.01]}


def build(name, text, **options):
    """The environment, and its notes."""
    if text is not None:
        Path("table.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        options.setdefault("data", "table.csv")
    with warnings.catch_warnings(record=True, action="always") as caught:
        env = gym.make(f"Drifting{name}-v0", horizon=120, **options).unwrapped
    return env, " ".join(str(warning.message) for warning in caught)


def means(text, **options):
    env, notes = build("Armed", text, **options)
    env.reset(seed=0)
    count = len(env.log.totals.sums)
    path = np.array([env.tape.theta(120 * period // count) for period in range(count)])
    return dict(zip(env.names, path.T.round(9).tolist(), strict=True)), notes


@pytest.mark.parametrize(
    "text",
    [
        f'Ad report\nMay 2025\n{HEAD}{ROWS}Total: Ads, --,24,"1,000"\nTotal: Account,,30,1500\n',
        f"{HEAD}{ROWS}Kokku,,24,1000\n",  # Estonian, which only the sums give away
        f"{HEAD}2025-05-01,,24,1000\n{ROWS}",  # as Meta writes it
        f"{HEAD},,24,1000,Grand total\n{ROWS}",  # and Google Analytics
        f"{HEAD}{ROWS}Yhteenlaskettu,x,12,400\n",
        f"{HEAD}{ROWS}Downloaded on Monday\n",
        f"{HEAD}{ROWS}2025-05-01,Total: Account,13,500\n2025-05-02,Total: Account,11,500\n",
        f"{HEAD}{ROWS}2025-05-01,Összesen,13,500\n2025-05-02,Összesen,11,500\n",
    ],
)
def test_totals_and_footers_are_left_out_with_a_note(text):
    found, notes = means(text, columns=ADS)
    assert found == RATES and "left out" in notes


def test_what_is_no_total_stays_or_is_refused():
    assert means(HEAD + ROWS.replace("y", "Total Gym"), columns=ADS)[0]["Total Gym"] == RATES["y"]
    assert len(means("time,a,b,c\n1,1,0,1\n2,0,1,1\n")[0]) == 3
    with pytest.raises(ValueError, match="row 6, column 'Day': 'soon' is not a date"):
        means(f"{HEAD}{ROWS}soon,x,5,70\n", columns=ADS)


def test_a_total_column_is_no_arm():
    assert means("time,a,b,Summe\n1,2,5,7\n2,4,1,5\n")[0] == {"a": [2, 4], "b": [5, 1]}


def test_blanks_are_zero_where_the_column_has_no_zero():
    text = HEAD + "".join(
        f"2025-05-0{d},x,2,20\n2025-05-0{d},x,,380\n2025-05-0{d},y,9,300\n" for d in "12"
    )
    assert means(text, columns=ADS)[0]["x"] == [0.005, 0.005]
    assert means(text, columns=ADS, read={"blank": "missing"})[0]["x"] == [0.1, 0.1]
    found, notes = means(HEAD + ROWS.replace(",8,", ",,"), columns=ADS)
    assert found["x"] == [0.02, 0.02] and "read.blank=zero" in notes


def test_two_dashes_are_a_missing_value():
    dashes, word = (
        means(HEAD + ROWS.replace(",8,", f",{gap},"), columns=ADS) for gap in (" --", "n/a")
    )
    assert dashes == word


@pytest.mark.parametrize(
    ("title", "high", "low"), [("CTR", "6%", "3%"), ("CTR", 6, 3), ("r", 0.06, 0.03)]
)
def test_a_rate_is_weighed_by_its_count(title, high, low):
    text = f"Day,Ad,{title},Impr.\n1,x,{high},900\n1,y,{low},50\n1,y,{high},100\n"
    assert means(text, columns=ADS | {"reward": title})[0] == {"x": [0.06], "y": [0.05]}


def test_several_files_are_one_table(cli):
    for arm in "xy":
        Path(f"{arm}.csv").write_text(HEAD + "".join(r for r in ROWS.splitlines(True) if arm in r))
    assert means(None, data=["x.csv", "y.csv"], columns=ADS)[0] == RATES
    assert means(None, data=["x.csv", "y.csv"], columns=ADS | {"arm": "file"})[0] == RATES
    assert "only one arm" in means(None, data="x.csv", columns=ADS)[1]
    roles = [f"--column={role}={name}" for role, name in ADS.items()]
    _, out, _ = cli(
        "compare --data x.csv --data y.csv --agent random --set horizon=100 --json", *roles
    )
    assert json.loads(out)["results"][1]["regret"] == pytest.approx(50 * 0.005 + 50 * 0.015)
    with pytest.raises(ValueError, match="twice"):
        means(None, data=["x.csv", "./x.csv"], columns=ADS)


@pytest.mark.parametrize(
    ("times", "period"),
    [
        ("202301 202303 202307 202309", "quarter"),
        ("2025050122 2025050123 2025050200 2025050201", "day"),
        ("2023-01-05 2023-11-05 2024-02-05 2024-03-05", "year"),
    ],
)
def test_compact_dates_and_missing_value_codes(times, period):
    text = "time,a,b\n{},1,-99.99\n{},3,5\n{},6,1\n{},8,2\n".format(*times.split())
    assert means(text, period=period, read={"missing": -99.99})[0] == {"a": [2, 7], "b": [5, 1.5]}
    assert "read.missing=-99.99" in means(text, period=period)[1]


def test_a_missing_column_gets_the_advice_first_for_every_role():
    with pytest.raises(ValueError, match=r"csv: name its time and arm and reward with --column"):
        means(HEAD + ROWS, columns={"count": "Impr."})
    with pytest.raises(ValueError, match="period=N"):
        means("a\tb\n1\t0\n0\t0\n0\t1\n1\t1\n")
    assert means("a\tb\n1\t0\n0\t0\n0\t1\n1\t1\n", period=2)[0] == {"a": [0.5, 0.5], "b": [0, 1]}


@pytest.mark.parametrize(
    ("name", "encoding"), [("Zoë Ångström-Señal", "cp1252"), ("Весенняя распродажа", "cp1251")]
)
def test_western_text_is_windows_1252(name, encoding):
    assert name in means((HEAD + ROWS.replace("x", name)).encode(encoding), columns=ADS)[0]


def test_json_records_are_a_table_and_other_shapes_get_a_message(monkeypatch):
    monkeypatch.setattr("drift_gym.data.reader.records._PIECE", 80)
    frame = pd.DataFrame([row.split(",") for row in ROWS.split()], columns=list(ADS.values()))
    for lines in (False, True):
        assert means(frame.to_json(orient="records", lines=lines), columns=ADS)[0] == RATES
    text = frame.replace("x", "é").to_json(orient="records", lines=True, force_ascii=False)
    assert "é" in means(text.encode("cp1252"), columns=ADS)[0]
    with pytest.raises(ValueError, match="one record for each row"):
        means(json.dumps({"morning": {"road": {"monday": 3}}}, indent=2))


def event_log():
    days = pd.date_range("2025-05-01", periods=4).repeat(4) + pd.to_timedelta(np.arange(16), "min")
    clicks = np.isin(np.arange(16), [0, 5, 8, 13])
    return pd.DataFrame({"time": days, "arm": ["a", "b"] * 8, "reward": clicks})


def test_sampling_noise_is_not_taken_for_drift():
    raw, notes = means(None, data=event_log(), period="day")
    assert raw["a"] == [0.5, 0, 0.5, 0] and "sampling noise" in notes
    assert "set period" in means(None, data=event_log())[1]
    with pytest.warns(drift_gym.DataWarning, match="took each day"):
        fitted = drift_gym.advise(event_log()).fitted
    assert fitted.to_numpy() == pytest.approx(np.full((4, 2), 0.25), abs=0.03)


def test_the_smooth_fit_finds_the_noise_within_cells():
    sales = [100, 700, 200, 800, 900, 300, 0, 600]  # each cell's two rows are 600 apart
    frame = pd.DataFrame({"time": [1] * 4 + [2] * 4, "arm": list("aabbaabb"), "reward": sales})
    assert build("Armed", None, data=frame, fit="smooth")[0].problem.noise == pytest.approx(
        600 / 2**0.5
    )
    assert build("Armed", None, data=frame, fit="smooth", noise=5)[0].problem.noise == 5
    assert "spread of 424" in build("Armed", None, data=frame)[1]


def test_numbers_can_name_categories():
    rows = [
        (brand, price, base - 5 * price)
        for brand, base in enumerate((50, 90, 40))
        for price in (1, 2, 3)
    ]
    frame = pd.DataFrame(rows, columns=["brand", "price", "demand"]).assign(time=1)
    assert "read.categories=brand" in build("Pricing", None, data=frame, features=["brand"])[1]
    env, _ = build("Pricing", None, data=frame, features=["brand"], read={"categories": "brand"})
    assert env.demand_model.iloc[0][["brand=1", "brand=2", "price"]].tolist() == pytest.approx(
        [40, -10, -5]
    )


def test_pricing_says_how_much_drift_is_noise_and_where_demand_rises():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"time": np.arange(3000) // 60, "price": rng.uniform(1, 2, 3000)})
    frame["demand"] = rng.normal(9 + frame["price"], 0.1)
    notes = build("Pricing", None, data=frame)[1]
    assert "rises with the price in 50 of 50" in notes
    assert int(notes.split("about ")[1].split("%")[0]) > 75


def test_roads_need_no_link_column_and_take_durations():
    text = "time,from,to,delay\n1,a,b,0:01:30\n1,b,c,1:00:00\n2,a,b,0:02:00\n2,b,c,0:30:00\n"
    env, _ = build("Routing", text, source="a", target="c")
    env.reset(seed=0)
    assert env.names == ["a>b", "b>c"] and -env.theta * env.unit[1] == pytest.approx([90, 3600])


def test_a_network_alone_has_generated_delays_in_no_unit():
    roads = pd.DataFrame({"from": [1, 2, 1], "to": [2, 3, 3]})
    env, notes = build("Routing", None, network=roads, source=1, target=3)
    assert env.unit is None and "generated" in notes


def test_routing_says_how_much_of_its_drift_passes_at_once():
    times = pd.DataFrame({"time": range(2000), "r": np.random.default_rng(0).uniform(1, 2, 2000)})
    roads = pd.DataFrame({"link": ["r"], "from": ["a"], "to": ["b"]})
    notes = build("Routing", None, data=times, network=roads, source="a", target="b")[1]
    assert int(notes.split("about ")[1].split("%")[0]) > 90
