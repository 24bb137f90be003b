"""One table, saved in many ways, gives one result or one clear error."""

import gzip
import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import make

from drift_gym import DataWarning
from drift_gym.data.bundled import FLIGHTS
from drift_gym.data.reader import sources

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")

DAYS = pd.to_datetime(["2020-01-02", "2020-01-15", "2020-02-03"])
LONG = pd.DataFrame(
    {
        "time": DAYS.repeat(2),
        "arm": ["Café", "North"] * 3,
        "reward": [1200, 300, 900, 1500, 50, 1000],
        "count": [2400, 1200, 3000, 2000, 500, 4000],
    }
)
RATES = [[0.5, 0.25], [0.3, 0.75], [0.1, 0.25]]
CLEAN = LONG.to_csv(index=False)


def fitted(data, periods=3, **options):
    if isinstance(data, str | bytes):
        Path("table").write_bytes(data.encode() if isinstance(data, str) else data)
        data = "table"
    env = make("Armed", data=data, horizon=periods, **options).unwrapped
    env.reset(seed=0)
    return env, np.array([(env.theta, env.step(0))[0] for _ in range(periods)])


def saved(write, frame=LONG, **options):
    buffer = io.BytesIO()
    getattr(frame, write)(buffer, index=False, **options)
    return buffer.getvalue()


def grouped(mark):
    return LONG.assign(
        **{c: LONG[c].map(lambda n: f"{n:,}".replace(",", mark)) for c in ("reward", "count")}
    )


def dated(form):
    return LONG.assign(time=LONG.time.dt.strftime(form)).to_csv(index=False)


SAME = {
    "frame": LONG,
    "indexed frame": LONG.set_index("time"),
    "categories": LONG.astype({"arm": "category", "count": "Int64"}),
    "csv": CLEAN,
    "tsv": CLEAN.replace(",", "\t"),
    "gzip": gzip.compress(CLEAN.encode()),
    "xlsx": saved("to_excel"),
    "xlsx below a gap": saved("to_excel", startrow=3, startcol=1),
    "xlsx text": saved("to_excel", grouped(".")),
    "parquet": saved("to_parquet"),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "semicolons": LONG.astype({"reward": float}).to_csv(sep=";", decimal=",", index=False),
    "thousands commas": grouped(",").to_csv(index=False),
    "thousands points": grouped(".").to_csv(index=False, sep=";"),
    "thousands spaces": grouped("\u202f").to_csv(index=False),
    "case and spaces": CLEAN.replace("time,arm", " TIME , Arm").replace("Café", " CAFÉ ", 1),
    "title": "Clicks by arm, 2020\n,,,\n" + CLEAN,
    "title over semicolons": "Clicks, 2020\n"
    + LONG.astype({"reward": float}).to_csv(sep=";", decimal=",", index=False),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "unsorted": LONG[::-1].to_csv(index=False),
    "index column": LONG.to_csv(),
    **{
        form: dated(form)
        for form in (
            "%m/%d/%Y",
            "%d/%m/%Y",
            "%d.%m.%y",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d-%b-%y",
            "%B %d, %Y",
            "%m/%d/%Y 01:30 PM",
            "%Y-%m-%dT23:30:00-05:00",
        )
    },
}


@pytest.mark.parametrize("title", ["", "Clicks by arm\n"])
@pytest.mark.parametrize(("delimiter", "mark"), [",;", ",|", ",\t", ";|", ";,", "|;"])
def test_another_delimiter_within_every_name_does_not_split_it(delimiter, mark, title):
    names = [f"Brand{mark}North", f"Brand{mark}South"]
    table = pd.DataFrame(
        {"time": np.arange(20).repeat(2), "arm": names * 20, "reward": [1, 3] * 20}
    )
    text = table.to_csv(index=False, sep=delimiter).replace("\n", "\n  \n", 3)
    env, means = fitted(title + text, period=2)
    assert [name[-5:] for name in env.names] == ["North", "South"] and (means == [1, 3]).all()


@pytest.mark.parametrize("way", SAME)
def test_every_way_of_saving_gives_the_same_means(way):
    env, means = fitted(SAME[way], period="day")
    assert means == pytest.approx(np.array(RATES))
    assert (env.names, env.problem.rewards) == (["Café", "North"], "bernoulli")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["12%", "7,5 %", "100%"], [0.12, 0.075, 1]),
        (["Yes", "no", "TRUE"], [1, 0, 1]),
        (["$1,234.50", "(3)", "−2e1"], [1234.5, -3, -20]),
        (["1.234,5 €", "1.234", ",5"], [1234.5, 1234, 0.5]),
        (["1'234", "12,34,567", "１２"], [1234, 1234567, 12]),
        (["0.125", "1.250", "3"], [0.125, 1.25, 3]),
    ],
)
def test_spellings_of_numbers(cells, values):
    table = pd.DataFrame({"time": [1, 2, 3], "a": cells}).to_csv(index=False, sep=";")
    assert fitted(table)[1].ravel() == pytest.approx(values)


def test_likely_mistakes_are_remarked_on():
    with pytest.warns(DataWarning, match="swapped"):
        fitted(LONG, columns={"reward": "count", "count": "reward"})
    with pytest.warns(DataWarning, match=r"mostly filled in.*North \(67%\)"):
        fitted(LONG.drop([3, 5]), period="hour")


def test_wide_tables_and_periods():
    wide = pd.DataFrame(RATES, DAYS, ["b", "a"]).assign(remark="checked")
    assert fitted(wide)[1].tolist() == RATES and fitted(wide)[0].problem.rewards == "gaussian"
    assert fitted(wide, 2, period="month")[1] == pytest.approx(np.array([[0.4, 0.5], [0.1, 0.25]]))
    assert fitted(LONG, 2, period="month")[1][0] == pytest.approx([2100 / 5400, 1800 / 3200])
    assert fitted(LONG, 1, period="quarter")[1][0] == pytest.approx([2150 / 5900, 2800 / 7200])
    assert fitted(LONG[::-1], 2, period=4)[1][1] == pytest.approx(RATES[2])
    assert fitted(LONG, 7)[1][:, 0].tolist() == [0.5, 0.5, 0.5, 0.3, 0.3, 0.1, 0.1]
    assert fitted(LONG, n_arms=1)[0].names == fitted(LONG, arms=["north"])[0].names == ["North"]


def test_what_was_filled_or_dropped_is_said_once():
    with pytest.warns(DataWarning) as caught:
        _, means = fitted(CLEAN.replace(",1200,2400", ",,2400").replace(",1500,", ",n/a,"))
    assert means.tolist() == [[0.3, 0.25], [0.3, 0.25], [0.1, 0.25]]
    (note,) = caught
    assert "dropped 2 rows" in str(note.message) and "filled 2 of 6" in str(note.message)
    with warnings.catch_warnings(action="error"):
        fitted(CLEAN)


@pytest.mark.parametrize(
    ("table", "message", "option", "values"),
    [
        (
            "time,a\n03/04/2020,1\n04/03/2020,2\n",
            "ambiguous.*read.date_order",
            {"date_order": "dmy"},
            [2, 1],
        ),
        ("time;a\n1;1.234\n2;2.500\n", "read.decimal", {"decimal": ","}, [1234, 2500]),
        ("time\ta\n1\t1.234\n2\t500\n", "read.decimal", {"decimal": "."}, [1.234, 500]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(table, message, option, values):
    with pytest.raises(ValueError, match=message):
        fitted(table, 2)
    assert fitted(table, 2, read=option)[1].ravel().tolist() == values


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            "Title\n\n" + CLEAN.replace("900", "9OO"),
            "row 6, column 'reward': '9OO' is not a number",
        ),
        (CLEAN.replace("2020-02-03", "2020-02-31", 1), "row 6, column 'time'"),
        (CLEAN.replace("2020-02-03", "May", 1), "row 6, column 'time'"),
        (CLEAN.replace("900", "inf"), "row 4, column 'reward'"),
        (CLEAN.replace(",500", ",-500"), "row 6, column 'count'.*negative"),
        (CLEAN.replace("North", "", 1), "row 3, column 'arm'"),
        (CLEAN.replace("1500", "1,500"), "row 5 has more cells"),
        (CLEAN.replace("reward", "clicks"), "no column 'reward'.*time, arm, clicks, count"),
        (CLEAN.replace("count", "Reward"), "2 columns named"),
        (CLEAN.replace("arm", "ad").replace("reward", "clicks"), "column 'ad'.*no 'arm' column"),
        (CLEAN + '"open', "quote"),
        (CLEAN.encode() * 3 + b"\xe9", "stray byte on line 22"),
        (
            saved("to_excel", LONG.astype({"reward": object}).replace(900, "#DIV/0!")),
            "row 4, column 'reward'",
        ),
        ("", "empty"),
        ("time,arm,reward\n", "no rows"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged gzip"),
        (saved("to_parquet")[:-9], "damaged Parquet"),
        (saved("to_excel")[:-99], "not a whole xlsx"),
        (Path("missing.csv"), "no such file"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_tables_are_explained(table, message):
    with pytest.raises(ValueError, match=message):
        fitted(table)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_files_past_the_limit_are_refused(pack, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 2**20)
    with pytest.raises(ValueError, match="limit of 1 MiB"):
        fitted(pack(CLEAN.encode() * 10**4))


def test_flights_by_month_match_a_direct_computation():
    table = pd.read_csv(FLIGHTS.path)
    table = table[table.carrier.isin(table.groupby("carrier").scheduled.sum().nlargest(10).index)]
    sums = table.groupby([table.date.str[:7], "carrier"])[["on_time", "scheduled"]].sum()
    env = make("Armed", data="flights", period="month", n_arms=10, horizon=12).unwrapped
    env.reset(seed=0)
    means = np.array([(env.theta, env.step(0))[0] for _ in range(12)])
    assert means == pytest.approx((sums.on_time / sums.scheduled).unstack().to_numpy())
    assert (means.max(axis=1).mean(), means.mean(axis=0).max(), means.mean()) == pytest.approx(
        (0.8368, 0.8144, 0.7427), abs=5e-5
    )


def test_a_count_that_is_left_unused_gets_a_note():
    log = pd.DataFrame({"time": 1, "arm": ["a", "b"], "Impressions": [900, 90], "reward": [9, 5]})
    with pytest.warns(DataWarning, match="add --column count=Impressions"):
        make("Armed", data=log)
