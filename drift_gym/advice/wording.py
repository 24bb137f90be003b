"""The advice in plain sentences and tables."""

import numpy as np

from drift_gym.advice import units
from drift_gym.advice.answer import FEW_PERIODS, Answer
from drift_gym.advice.decision import SLIVER, SURE, gain, shares_so_far
from drift_gym.advice.evidence import DRIFTING, NO_DIFFERENCE
from drift_gym.advice.simulation import FIXED, OWN, THOMPSON, TRACKER
from drift_gym.bench.report.results import run_set
from drift_gym.bench.report.text import TextTable, number, percent, with_span
from drift_gym.core.interfaces import RANDOM
from drift_gym.data import exports
from drift_gym.data.reader.names import listing

TITLES = {
    TRACKER: "Tracker",
    THOMPSON: "Thompson sampling",
    FIXED: "the best arm of those running",
    OWN: "the log's own allocation",
    RANDOM: "an even split",
}
_LISTED_ARMS, _LISTED_OUTLIERS = 8, 3


def opening(found: Answer) -> str:
    reading = found.log.reading
    when = f"by {found.period}" if len(found.totals.sums) > 1 else "as one period"
    more = " More is taken to be better." if reading.goal == "max" else ""
    is_usual = exports.kind(reading.reward)[0] in ("click", "success", "amount", "rate")
    return f"Comparing {units.comparison(reading)}, {when}.{'' if is_usual else more}"


def arm_order(found: Answer) -> list[int]:
    """By weight, then by the chance of being best, and then by the latest fit."""
    keys = found.posterior.means[-1], found.evidence.best_now, found.decision.weights
    return np.lexsort(keys)[::-1].tolist()


def arms_table(found: Answer, most: int = _LISTED_ARMS) -> TextTable:
    log, evidence, order = found.log, found.evidence, arm_order(found)
    reading, rows = log.reading, []
    least = 0.0 if np.nanmin(log.arms.totals.means) >= 0 else -np.inf
    bands = np.sort(found.scale.back(np.array([evidence.low[-1], evidence.high[-1]])), axis=0)
    for arm in order[:most]:
        (reward, count), chance = found.raw[:, arm], evidence.best_now[arm]
        band = " to ".join(units.show(log, end) for end in bands[:, arm].clip(least))
        stated = ">99%" if chance > 0.99 else "<1%" if chance < 0.01 else f"{chance:.0%}"
        each = f" ({units.total(count / reward)} each)" if log.is_poisson and reward else ""
        rows.append(
            [
                found.totals.names[arm],
                "-" if log.arms.is_rate else units.total(reward),
                units.total(count),
                units.show(log, reward / count) + each,
                band if evidence.running[-1, arm] else "stopped",
                "-" if found.decision.is_late else stated,
                f"{found.decision.weights[arm]:.1%}",
            ]
        )
    rest = found.decision.weights[order[most:]]
    note = f"{len(rest)} more arms share {rest.sum():.1%} of the weight." if len(rest) else ""
    header = [reading.arm or "column", reading.reward or "sum", reading.count or "rows", "mean"]
    band = f"95% for last {found.period}" if len(found.totals.sums) > 1 else "95% interval"
    return TextTable("", [*header, band, "chance best", "weight"], rows, note)


def sentences(found: Answer) -> list[str]:
    verdict = " ".join([_verdict(found), *_outliers(found)])
    return [*found.warnings, verdict, f"{_recommendation(found)} {_gains(found)}".strip()]


def _show(found: Answer, mean: float) -> str:
    return units.show(found.log, float(found.scale.back(np.array(mean))))


def _verdict(found: Answer) -> str:
    evidence, posterior, periods = found.evidence, found.posterior, len(found.totals.sums)
    if evidence.verdict == DRIFTING:
        return _swap(found)
    if not (posterior.varies or found.log.arms.binary):
        return "All arms had the same result throughout, so the log cannot tell them apart."
    text = _no_difference(found) if evidence.verdict == NO_DIFFERENCE else "The arms differ."
    if periods == 1:
        return text
    if periods < FEW_PERIODS:
        return f"{text} With only {periods} {found.period}s, the log cannot show drift."
    if posterior.drifts:
        return f"{text} They drift, but the log shows no lasting change of the best one."
    if evidence.verdict != NO_DIFFERENCE:
        text += " The log shows no lasting change in their order."
    if posterior.swing:
        text += f" They seem to swing from {found.period} to {found.period} by more than chance."
    return text


def _no_difference(found: Answer) -> str:
    size, text = found.evidence.detectable, "The log shows no lasting difference between the arms."
    are_counts = found.log.arms.binary or found.log.is_poisson
    if not are_counts and found.totals.rows.sum(0).max() < 2:
        return "With one total for each arm, the log cannot tell a difference from chance."
    if not found.log.arms.binary or found.log.reading.by_spend:
        return f"{text} One of {number(size * abs(found.scale.factor))} would probably have shown."
    if size > 1 / 2:
        return f"{text} But it is too thin to have shown one of any likely size."
    return f"{text} One of {100 * size:.2g} percentage points would probably have shown."


def _swap(found: Answer) -> str:
    (early, start), (late, end) = found.evidence.swap
    names, date = found.totals.names, found.totals.periods.label
    course = found.evidence.lasting[start:end]
    passed = start + 1 + np.flatnonzero(course[:, late] <= course[:, early]).max(initial=0)
    again = f" Now {names[early]} leads again." if found.evidence.best_now[early] >= SURE else ""
    return (
        f"The best arm changes: {names[early]} led around {date(start)}, and {names[late]} "
        f"passed it around {date(passed)}.{again}"
    )


def _outliers(found: Answer) -> list[str]:
    """Sentences on recent jumps, which affect the next period, and then on older outliers."""
    totals, breaks, said = found.totals, found.evidence.breaks, []
    expected = found.posterior.to_means(found.posterior.fitted.course)
    recent = [(each.period, each.arm) for each in breaks]
    older = [(t, k) for t, k in np.argwhere(found.posterior.outliers.T) if (t, k) not in recent]
    older.sort(key=lambda cell: -totals.weights[cell])
    for opening, cells in (("Something has just changed", recent), ("There are outliers", older)):
        texts = [
            f"{totals.names[k]} had {_show(found, totals.means[t, k])} as of "
            f"{totals.periods.label(t)}, not its usual {_show(found, expected[t, k])}"
            for t, k in cells
        ]
        if texts:
            said.append(f"{opening}: {listing(texts, _LISTED_OUTLIERS)}.")
    if said:
        said.append("If that was a fault, bots or a one-off, remove those rows and ask again.")
    fell = found.evidence.verdict == DRIFTING or any(each.fell for each in breaks)
    if fell and exports.kind(found.log.reading.reward)[0] in ("success", "amount"):
        said.append("An arm whose rewards are reported late only seems to fall behind.")
    return said


def _recommendation(found: Answer) -> str:
    decision, names, chances = found.decision, found.totals.names, found.evidence.best_now
    first = names[decision.weights.argmax()]
    if decision.row == RANDOM:
        is_even = np.ptp(decision.weights[found.evidence.running[-1]]) < 1e-9
        but = "" if is_even else " But arms that have had almost no traffic get less."
        return f"An even split will do, until more data shows a difference.{but}"
    if decision.row == FIXED:
        among = "" if found.evidence.running[-1].all() else ", the best of those still running"
        return f"A fixed arm will do: {first}{among}."
    text = "Deploy Tracker, or split by these weights and ask again."
    if decision.row == THOMPSON:
        text = "Split by these weights, and ask again each time. That is Thompson sampling."
    if decision.is_late:
        return (
            f"{text} The weights heed the latest results, and favour {first}. Those are too "
            "few to give a chance of being best."
        )
    if decision.weights.argmax() != chances.argmax():
        text += f" Arms with little data get less than their chance, so {first} gets the most."
    if chances.max() >= SURE:
        return text
    order = np.argsort(-chances, kind="stable")
    close = [names[arm] for arm in order[: (chances[order].cumsum() < SURE).sum() + 1]]
    return f"There is no clear winner now among {listing(close, 3)}. {text}"


def slivers(found: Answer) -> list[str]:
    """Arms that led or may be the best, but had too little traffic to project a gain from."""
    running = found.evidence.running
    shares = shares_so_far(found.totals.weights, running)
    leaders = np.where(running, found.posterior.means, -np.inf).argmax(axis=1)
    matters = np.isin(np.arange(len(shares)), leaders) | (found.evidence.best_now > 1 - SURE)
    thin = matters & (shares < SLIVER)
    return [found.totals.names[arm] for arm in arm_order(found) if thin[arm]]


def _gains(found: Answer) -> str:
    if found.decision.row == RANDOM:
        return ""
    if thin := slivers(found):
        return (
            f"But {listing(thin, 3)} had only a sliver of the traffic, and may do worse with more. "
            "So add traffic in steps; no gain can be projected."
        )
    row = found.decision.row
    name = "that arm" if row == FIXED and found.evidence.running.all() else TITLES[row]
    if not (lead := gain(run_set(found.results), row, OWN)).low > 0:
        return f"Over the log's own allocation, {name} shows no sure gain."
    earned = found.raw[0].sum()
    share = f", or {percent(lead.value / earned)}" if earned > 0 else ""
    return (
        f"On the log's own traffic, {name} would have {gain_verb(found)} "
        f"{gain_text(found, row, OWN)} {gain_unit(found)}{share}."
    )


def gain_verb(found: Answer) -> str:
    return "saved" if found.log.reading.goal == "min" else "gained"


def gain_text(found: Answer, row: str, other: str) -> str:
    periods = len(found.totals.sums)
    return with_span(gain(run_set(found.results), row, other), lambda sum_: number(sum_ / periods))


def gain_unit(found: Answer) -> str:
    arms = found.log.arms
    name = f"{arms.reward} × {arms.per}" if arms.is_rate else arms.reward
    return f"{name} per {found.period}" if len(found.totals.sums) > 1 else f"{name} in all"
