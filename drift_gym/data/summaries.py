"""What an export adds to its data: totals, subtotals and footers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from drift_gym.core.checks import Array
from drift_gym.data.notes import note
from drift_gym.data.periods import Totals
from drift_gym.data.reader.names import TOTAL_WORD, listing
from drift_gym.data.reader.table import Table

_ROUNDING = 0.005  # exports round each cell, and their totals apart
_MOST_WORDS = 2000  # odd rows that are searched for a word; so many are no export's totals


def drop_summary_rows(table: Table, label: int | None, values: Sequence[int]) -> None:
    """A row with no time or no label goes if it is a total or a footer. Others are mistakes."""
    time, odd, groups = table.find(table.roles["time"]), np.zeros(len(table), bool), []
    if time is not None:
        times, odd = table.try_times(time)
        groups.append(times.order)
    if label is not None:
        groups.append(table.text(label).to_numpy(object))
        odd = odd | (groups[-1] == "") | (groups[-1] == "--")
    # The label may be a sheet's name, so a row that calls itself a total goes too, if it adds up.
    codes, firsts = pd.factorize(table.text(0))
    worded = np.array([bool(TOTAL_WORD.match(text)) for text in firsts])[codes] & ~odd
    odd = odd | worded if label not in (0, None) else odd
    if odd.all() or not 0 < odd.sum() <= _MOST_WORDS:
        return
    numbers = pd.DataFrame({column: table.try_numbers(column)[0] for column in values})
    data = numbers.mask(np.broadcast_to(odd[:, None], numbers.shape))
    sums = [data.sum()] + [data.groupby(group).transform("sum") for group in groups]
    adds_up = np.any([_close(numbers, total) & (numbers != 0) for total in sums], axis=(0, 2))
    named = np.zeros(len(table), bool)
    named[odd] = [
        any(TOTAL_WORD.match(str(table.cells(c).iloc[row])) for c in range(len(table.header)))
        for row in np.flatnonzero(odd)
    ]
    named &= ~worded
    at_end = np.arange(len(table)) > np.flatnonzero(~odd)[-1]
    at_start = np.arange(len(table)) < np.flatnonzero(~odd)[0]
    # Sums of 0s and 1s agree by chance, so without a word they count only at either end.
    sure = at_start | at_end | (numbers.abs().max(axis=1) > 1).to_numpy()
    summary = odd & (named | adds_up & sure | at_end & numbers.isna().all(axis=1).to_numpy())
    if summary.any():
        rows = listing(table.cells(0).index[summary], 6)
        where = "rows" if summary.sum() > 1 else "row"
        note(f"left out totals or footers, in {where} {rows}")
        table.keep(~summary)


def drop_total_arms(totals: Totals, counted: bool) -> Totals:
    """An arm goes if it is the sum of the others. Its name alone is not enough."""
    named = np.array([bool(TOTAL_WORD.match(name)) for name in totals.names])
    sizes = (totals.weights if counted else np.abs(totals.sums)).sum(axis=0)
    largest = int(sizes.argmax())
    twins = (totals.sums == totals.sums[:, [largest]]).all(axis=0) & named
    twins[largest] = True
    # Google Ads' "Total: Account" also covers campaigns that the report leaves out.
    labelled = named & [":" in name for name in totals.names]
    suspects, seen = twins | labelled, totals.weights[:, largest] > 0
    parts = [part[seen] for part in (totals.sums, totals.weights)[: 1 + counted]]
    rests = [part[:, ~suspects].sum(axis=1) for part in parts]
    pairs = [(part[:, largest], rest) for part, rest in zip(parts, rests, strict=True)]
    # Half of an even test's traffic is close to the other half too, but whole numbers add exactly.
    exact = not named[largest] and not any((part % 1).any() for part in parts)
    adds_up = all((own == rest if exact else _close(own, rest)).all() for own, rest in pairs)
    if labelled[largest]:
        adds_up = adds_up or all((own >= rest).all() for own, rest in pairs)
    # Without the word, a table of 0s and 1s or of constants could add up by chance.
    telling = named[largest] or (np.ptp(rests[0]) > 0 and np.abs(rests[0]).max() > 1)
    if not (adds_up and telling and np.count_nonzero(sizes[~suspects]) >= 2 - labelled[largest]):
        return totals
    dropped = listing(np.array(totals.names)[suspects])
    note(f"left out {dropped}, which is the total of the other arms")
    return totals.keep(np.flatnonzero(~suspects))


def _close(first: Array, second: Array) -> Array:
    return np.abs(first - second) <= _ROUNDING * np.abs(second)
