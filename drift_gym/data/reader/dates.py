"""Dates and times as people write them."""

import warnings

import numpy as np
import pandas as pd

from drift_gym.core.checks import Array

ORDERS = {"dmy": r"\3-\2-\1", "mdy": r"\3-\1-\2", "ymd": r"\1-\2-\3"}
_TRIPLE = r"^(\d\d?)[/.-] ?(\d\d?)[/.-] ?(\d{4}|\d\d)\b"
_DAY = r"\d+[/.-]\d+[/.-]\d+|[\w ,.]+ \d{4}"
_RANGE = rf"^({_DAY}) ?(?:[-–~]|to) ?(?:{_DAY})$"  # such as a week, which its first day stands for
_ZONE = r"(:\d\d(?:\.\d+)?) ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"
_MONTH_NAME = r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_EAST_ASIAN = [  # 2025年3月3日(月), and 2025年3月
    (r"^(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일](?: ?\(.\))? ?(\d|$)", r"\1-\2-\3 \4"),
    (r"^(\d{4}) ?[年년] ?(\d\d?) ?[月월]$", r"\1-\2-1"),
]
_COMPACT = {
    "YYYY": "%Y",
    "YYYYMM": "%Y%m",
    "YYYYMMDD": "%Y%m%d",
    "YYYYMMDDHH": "%Y%m%d%H",
    "YYYYMMDDHHMM": "%Y%m%d%H%M",
    "YYYYMMDDHHMMSS": "%Y%m%d%H%M%S",
}
_FIRST_YEAR, _LAST_YEAR = 1800, 2101


def parse_dates(texts: pd.Series, order: str | None) -> tuple[Array, Array]:
    """(instants, wall-clock times), NaT where a text is no date. They differ only with zones."""
    texts = texts.str.normalize("NFKC").str.strip()  # plain spaces and digits
    for written, plain in _EAST_ASIAN:
        texts = texts.str.replace(written, plain, regex=True)
    texts = _year_first(texts.str.replace(_RANGE, r"\1", regex=True), order)
    if not texts.str.contains(_ZONE.replace("(:", "(?::")).any():
        parsed = _parse(texts)
        return parsed, parsed
    return _parse(texts), _parse(texts.str.replace(_ZONE, r"\1", regex=True))


def _year_first(texts: pd.Series, order: str | None) -> pd.Series:
    loose = texts.str.match(_TRIPLE).to_numpy(bool)
    if not loose.any():
        return texts
    days = texts[loose].str.replace(f"({_TRIPLE[1:]}).*", r"\1", regex=True).drop_duplicates()
    order = order or _only_order(days)
    return texts.mask(loose, _reorder(texts[loose], order))


def _reorder(texts: pd.Series, order: str) -> pd.Series:
    texts = texts.str.replace(_TRIPLE, ORDERS[order], regex=True)
    recent = texts.str.replace(r"^([0-6]\d)-", r"20\1-", regex=True)
    return recent.str.replace(r"^(\d\d)-", r"19\1-", regex=True)


def _only_order(days: pd.Series) -> str:
    """The order in which most of the dates exist; the rest are reported as bad cells."""
    orders = ["dmy", "mdy"] + ["ymd"] * bool(days.str.fullmatch(r"\d\d-\d\d-\d\d").all())
    read = {
        o: pd.to_datetime(_reorder(days, o), format="%Y-%m-%d", errors="coerce") for o in orders
    }
    best, second = sorted(orders, key=lambda order: -read[order].count())[:2]
    differ = read[best].notna() & read[second].notna() & (read[best] != read[second])
    if read[best].count() == read[second].count() and differ.any():
        raise ValueError(
            f"dates such as {days[differ].iloc[0]!r} are ambiguous; "
            f"set read.date_order to {best} or {second}"
        )
    return best


def _parse(texts: pd.Series) -> Array:
    result = np.full(len(texts), np.datetime64("NaT", "us"))
    # Without a year, a lenient parser would supply the current one.
    dated = texts.str.contains(r"\d{4}") | (
        texts.str.contains(_MONTH_NAME) & texts.str.contains(r"\d\D+\d\d")
    )
    texts = texts.str.replace(r"(?i)^(\d{4})-?W(\d\d)$", r"\1-W\2-1", regex=True)
    for form in ("ISO8601", "%G-W%V-%u", None, "mixed"):  # the slowest sees only what is left
        left = np.flatnonzero(np.isnat(result) & dated.to_numpy(bool))
        if form is None:  # a layout guessed from one cell could swap day and month in the others
            left = left[texts.iloc[left].str.contains(_MONTH_NAME).to_numpy(bool)]
        with warnings.catch_warnings(action="ignore"):
            parsed = pd.to_datetime(texts.iloc[left], format=form, errors="coerce", utc=True)
        result[left] = parsed.dt.tz_localize(None).to_numpy("datetime64[us]")
    return result


def from_numbers(values: Array) -> tuple[Array, str]:
    """Dates for a numeric time column, and how it was read."""
    low, high = values.min(), values.max()
    for name, form in _COMPACT.items():
        scale = 10 ** (len(name) - len("YYYY"))
        if low >= _FIRST_YEAR * scale and high < _LAST_YEAR * scale and not (values % 1).any():
            codes, distinct = pd.factorize(values.astype(np.int64))
            days = pd.to_datetime(distinct.astype(str), format=form, errors="coerce")
            if not days.hasnans:
                return days.to_numpy()[codes], f"dates written as {name}"
    for unit, scale in (("seconds", 1), ("milliseconds", 10**3), ("microseconds", 10**6)):
        if low >= 1e8 * scale and high < 5e9 * scale:
            return pd.to_datetime(values / scale, unit="s").to_numpy(), f"Unix time in {unit}"
    if low >= 25_000 and high < 60_000:
        return pd.to_datetime(values, unit="D", origin="1899-12-30").to_numpy(), "Excel day numbers"
    raise ValueError("it holds plain numbers, not dates; give period as a number of rows")
