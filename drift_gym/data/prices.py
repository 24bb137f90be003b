"""Reading a price log, or the paper's auto-loan file, into a market with a fitted demand."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.data import periods
from drift_gym.data.arguments import Names, Period, TableSource
from drift_gym.data.features import Levels, column_names, read_features
from drift_gym.data.notes import note
from drift_gym.data.periods import Periods
from drift_gym.data.reader.names import key, listing
from drift_gym.data.reader.table import Table, roles_of
from drift_gym.data.summaries import drop_summary_rows

# A period's own fit may be off by this share of the demand's spread before it leans on the rest.
_TOLERANCE = 0.25
_LOAN_FEATURES = [
    "Primary_FICO",
    "Term",
    "Amount_Approved",
    "onemonth",
    "CarType",
    "Competition_rate",
]


class Market(NamedTuple):
    """Rows are sorted by period. Features are standardised, with a leading 1."""

    customers: Array
    prices: Array
    starts: Array  # period p has the rows starts[p]:starts[p + 1]
    theta: Array  # for prices in the log's unit
    noise: float
    coefficients: pd.DataFrame  # the same model in the log's units throughout
    levels: Levels
    standardise: Array  # from a leading 1 and raw features

    def encode(self, customer: Mapping[str, object]) -> Array:
        """A new customer's standardised features."""
        given = {key(name): value for name, value in customer.items()}
        raw = [1.0]
        for title, levels in self.levels.items():
            if key(title) not in given:
                raise ValueError(f"customer needs the features {listing(self.levels)}")
            value = given[key(title)]
            if levels is None:
                raw += [*checks.array(f"customer[{title!r}]", [value], 1)]
            else:
                level = checks.choice(f"customer[{title!r}]", key(value), map(key, levels))
                raw += [level == key(other) for other in levels[1:]]
        return self.standardise @ raw


def read_log(
    data: TableSource | None, columns: Names, period: Period, read: Names, features: object
) -> Market:
    table = Table(data, roles_of(columns, "time", "price", "demand"), read)
    table.require(*["time"] * isinstance(period, str | None), "price", "demand")
    drop_summary_rows(table, None, table.require("price", "demand"))
    prices, demands = map(table.numbers, table.require("price", "demand"))
    table.reject(table.column("price"), prices < 0, "is a negative price")
    values, levels = read_features(table, column_names("features", features))
    contents = [prices, demands, *values.values()]
    grouped = periods.group_rows(table, period, *contents)
    rows = _sorted_rows(grouped.codes, contents)
    return _market(table, rows, grouped, prices, demands, values, levels)


def read_auto_loans(data: TableSource | None, read: Names, settings: Any) -> Market:
    """CPRM-12-001: the first arrivals, priced at the loan's net present value, by day."""
    settings = {} if settings is True else settings
    checks.known_keys("auto_loan", settings, ["rate", "arrivals"])
    rate = checks.positive("auto_loan rate", settings.get("rate", 0.0012), 1.0)
    arrivals = checks.integer("auto_loan arrivals", settings.get("arrivals", 50_000))
    table = Table(data, {"time": "Apply_Date", "demand": "apply"}, read)
    if not table.has("demand") and table.find("accepted") is not None:
        table.roles["demand"] = "accepted"
    payment, term, amount = (
        table.numbers(table.column("price", name)) for name in ("mp", "Term", "Amount_Approved")
    )
    prices = payment * (1 - (1 + rate) ** -term) / rate - amount
    grouped = periods.group_rows(table, "day")
    rows = np.argsort(grouped.codes, kind="stable")[:arrivals]
    note(f"used the first {len(rows):,} of {len(table):,} arrivals")
    demands = table.numbers(table.column("demand"))
    return _market(table, rows, grouped, prices, demands, *read_features(table, _LOAN_FEATURES))


def _sorted_rows(codes: Array, contents: list[Array]) -> Array:
    """By period, then by a hash of the row, so that the file's own order does not matter."""
    mixed = np.zeros(len(codes), np.uint64)
    for values in contents:
        mixed = mixed * np.uint64(1_000_003) + pd.util.hash_array(values.astype(np.float32))
    return np.argsort(codes.astype(np.uint64) << np.uint64(36) | mixed >> np.uint64(28))


def _market(
    table: Table,
    rows: Array,
    grouped: Periods,
    prices: Array,
    demands: Array,
    features: dict[str, Array],
    levels: Levels,
) -> Market:
    blank = np.isnan(prices + demands + sum(features.values(), start=np.zeros(len(table))))[rows]
    if blank.any():
        note(f"dropped {blank.sum():,} rows with a blank value")
    rows = rows[~blank]
    prices, demands = prices[rows], demands[rows]
    if not len(rows):
        raise table.error("every row has a blank price, demand or feature")
    if np.ptp(prices) == 0:
        raise table.error("demand cannot be fitted without at least two different prices")
    customers = np.ones((len(rows), len(features) + 1))
    standardise = np.eye(len(features) + 1)
    for i, values in enumerate(features.values(), start=1):
        kept = values[rows]
        centre, scale = kept.mean(), kept.std() if np.ptp(kept) else 1.0
        customers[:, i] = (kept - centre) / scale
        standardise[i, 0], standardise[i, i] = -centre / scale, 1 / scale
    used, first = np.unique(grouped.codes[rows], return_index=True)
    checks.fits_memory(
        f"{len(used):,} periods (try a longer period)", len(used), 4 * standardise.size
    )
    starts, unit = np.append(first, len(rows)), np.abs(prices).max()
    theta, noise = _fit_demand(customers, prices / unit, demands, starts)
    theta[:, len(standardise) :] /= unit
    typical = np.add.reduceat(customers, first)  # each period's customers, summed
    if rising := int(((typical * theta[:, len(standardise) :]).sum(axis=1) > 0).sum()):
        note(
            f"demand rises with the price in {rising:,} of {len(used):,} periods, so the top price "
            "will look best there. That is noise, or prices that followed demand, not an effect"
        )
    titles = ["intercept", *features, "price", *(f"price*{name}" for name in features)]
    index = pd.Index(grouped.starts[used], name="period")
    coefficients = pd.DataFrame(theta @ np.kron(np.eye(2), standardise), index, titles)
    return Market(customers, prices, starts, theta, noise, coefficients, levels, standardise)


def _fit_demand(
    customers: Array, prices: Array, demands: Array, starts: Array
) -> tuple[Array, float]:
    """θ in demand = ⟨θ, [x; p·x]⟩, by least squares on each period's rows; and the noise.

    Where a period says too little about some direction of θ (few rows, one price), the
    missing information is made up from the fit to the whole log. Other periods are untouched.
    """
    rows = len(demands)
    design = np.hstack([customers, prices[:, None] * customers])
    variances, axes = np.linalg.eigh(design.T @ design / rows)
    seen = variances > 1e-12 * variances[-1]
    whiten = axes[:, seen] / np.sqrt(variances[seen])
    design = design @ whiten  # now a typical row brings one unit of information in each direction
    pooled = design.T @ demands / rows
    residuals = demands - design @ pooled

    size = design.shape[1]
    grams, moments = np.empty((len(starts) - 1, size, size)), np.empty((len(starts) - 1, size))
    for period in range(len(grams)):
        within = slice(starts[period], starts[period + 1])
        grams[period] = design[within].T @ design[within]
        moments[period] = residuals[within] @ design[within]
    information, directions = np.linalg.eigh(grams)
    pull = np.einsum("pij,pi->pj", directions, moments)

    known = information > 1e-9
    explained = (pull[known] ** 2 / information[known]).sum()
    spare = rows - known.sum()
    squares = residuals @ residuals
    variance = max(squares - explained, 0.0) / spare if spare >= 5 else squares / rows
    needed = max(variance / (_TOLERANCE**2 * (demands.var() or 1.0)), 1e-6)
    shifts = np.einsum("pij,pj->pi", directions, pull / np.maximum(information, needed))
    if leaning := int((information < needed).any(axis=1).sum()):
        note(
            f"{leaning:,} of {len(grams):,} periods have too few rows or prices for a fit of "
            "their own, and lean on the fit to the whole log"
        )
    sampling = variance * (information.clip(0) / np.maximum(information, needed) ** 2).sum()
    observed = ((shifts - shifts.mean(axis=0)) ** 2).sum()
    share = min(sampling * (1 - 1 / len(grams)) / observed, 1.0) if observed > 1e-20 else 0.0
    if share >= 0.005:  # of the variance of the demand curve between periods
        note(f"about {share:.0%} of the fitted drift in demand is sampling noise")
    return (pooled + shifts) @ whiten.T, float(np.sqrt(variance))
