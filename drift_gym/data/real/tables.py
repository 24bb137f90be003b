"""From each set's files to its table. Times at which an arm has no value are left out."""

import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from drift_gym.core import checks
from drift_gym.data.reader.names import listing
from drift_gym.data.real.download import fetch

_MIDDLING = 0.2, 0.8  # the shares of packets between which a link's channel matters
_LIKED = 4  # stars


def load(name: str, series: str) -> pd.DataFrame:
    if name in _WITH_SERIES:
        return _WITH_SERIES[name](fetch(name), series)
    if series:
        raise ValueError(f"{name} has only one series, so leave out ':{series}'")
    return _SINGLE[name](fetch(name))


def _wide(values: pd.DataFrame) -> pd.DataFrame:
    """From a column for each arm, indexed by time."""
    whole = values.dropna().sort_index().copy()  # in one block, or pandas warns of fragments
    return whole.rename_axis(index="time", columns=None).reset_index()


def _one_file_each(paths: list[Path], arm_of: Callable[[str], str], period: str) -> pd.DataFrame:
    columns = {}
    for path in paths:
        rows = pd.read_csv(path, parse_dates=["timestamp"])
        columns[arm_of(path.stem)] = rows.groupby(rows["timestamp"].dt.floor(period))[
            "value"
        ].mean()
    return _wide(pd.DataFrame(columns))


def _ad_exchanges(paths: list[Path]) -> pd.DataFrame:
    return _one_file_each(paths, lambda stem: stem.partition("_")[0], "h")


def _tweets(paths: list[Path]) -> pd.DataFrame:
    return _one_file_each(paths, lambda stem: stem.rpartition("_")[2], "5min")


def _price_forecasters(paths: list[Path], market: str) -> pd.DataFrame:
    markets = {path.stem.split("_")[1]: path for path in paths}
    path = markets[checks.choice("the market", market or next(iter(markets)), markets)]
    rows = pd.read_csv(path, index_col=0, parse_dates=True)
    price = rows.pop("Real price")
    models = [name for name in rows if "Ensemble" not in name]
    return _wide(rows[models].sub(price, axis=0).abs())


def _radio_channels(paths: list[Path], link: str) -> pd.DataFrame:
    """One link. The trace sweeps through the channels, and has no row where nothing arrived."""
    rows = pd.read_csv(paths[0], skiprows=1, compression="gzip", parse_dates=["datetime"])
    sweep = (rows["channel"].diff() < 0).cumsum()
    rows["time"] = rows["datetime"].groupby(sweep).transform("min")
    rows["link"] = rows["src"].astype(str) + "-" + rows["dst"].astype(str)
    cells = rows.groupby(["time", "channel"])["tx_count"].max().index
    rates = rows.pivot_table("pdr", ["time", "channel"], "link").reindex(cells).fillna(0.0)
    middling = rates.columns[rates.mean().between(*_MIDDLING)]
    link = link or middling[0]
    if link not in rates:
        raise ValueError(f"radio-channels has no link {link!r}; try {listing(middling)}")
    sent = rows["tx_count"].max()
    table = pd.DataFrame({"reward": (rates[link] * sent).round(), "count": sent})
    return table.rename_axis(["time", "arm"]).reset_index()


def _read_r(path: Path, time: str) -> pd.DataFrame:
    import rdata

    with warnings.catch_warnings(action="ignore"):  # of R classes that it leaves as plain numbers
        [rows] = rdata.read_rda(path).values()
    rows[time] = pd.to_datetime(rows[time], unit="s")
    return rows


def _from_r(path: Path, time: str, arm: str, value: str) -> pd.DataFrame:
    return _wide(_read_r(path, time).pivot_table(value, time, arm).astype(float))


def _movie_ratings(paths: list[Path], series: str) -> pd.DataFrame:
    """A row for each rating, with its month. The series "liked" pays 1 for four stars or more."""
    rows = _read_r(paths[0], "timestamp").dropna(subset="year")
    rewards = {"stars": rows["rating"], "liked": (rows["rating"] >= _LIKED).astype(int)}
    table = rows["genres"].astype(str).replace("(no genres listed)", "").str.get_dummies("|")
    return table.assign(
        year=rows["year"],
        time=rows["timestamp"].dt.to_period("M").dt.start_time,
        reward=rewards[checks.choice("the series", series or "stars", rewards)],
    )


def _labelled(paths: list[Path]) -> pd.DataFrame:
    """A stream whose last column is its label."""
    rows = pd.concat(map(pd.read_csv, paths), ignore_index=True)
    return rows.rename(columns={rows.columns[-1]: "label"}).drop(columns="date", errors="ignore")


def _test_positivity(paths: list[Path]) -> pd.DataFrame:
    rows = pd.read_csv(paths[0], index_col=0, parse_dates=True, date_format="%m/%d/%Y")
    areas = rows.filter(regex=r"_\d+$").dropna(axis=1)
    return _wide(areas.rename(columns=lambda name: name.removeprefix("PCTPOS_")) / 100)


def _local_news(paths: list[Path]) -> pd.DataFrame:
    topics = pd.read_csv(paths[0], dtype=str)["article_topic"]
    return _wide(topics.str.get_dummies(",").add_prefix("topic "))


_WITH_SERIES = {
    "price-forecasters": _price_forecasters,
    "radio-channels": _radio_channels,
    "movie-ratings": _movie_ratings,
}
_SINGLE: dict[str, Callable[[list[Path]], pd.DataFrame]] = {
    "ad-exchanges": _ad_exchanges,
    "tweets": _tweets,
    "electricity-zones": lambda paths: _from_r(paths[0], "time", "bidding_zone", "value"),
    "pedestrians": lambda paths: _from_r(paths[0], "Date_Time", "Sensor", "Count"),
    "test-positivity": _test_positivity,
    "local-news": _local_news,
    **dict.fromkeys(["elec2", "weather", "occupancy"], _labelled),
}
