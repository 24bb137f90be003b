"""The advice in plain sentences and tables."""

import re
from typing import NamedTuple

import numpy as np

from drift_gym.bench.advice.decision import SURE, Decision, gain
from drift_gym.bench.advice.evidence import DRIFTING, NO_DIFFERENCE, Evidence
from drift_gym.bench.advice.simulation import FIXED, OWN, SCENARIO, THOMPSON, TRACKER
from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.report.text import TextTable, number, percent, with_span
from drift_gym.core.checks import Array
from drift_gym.core.interfaces import RANDOM
from drift_gym.data.arms import ArmLog
from drift_gym.data.periods import FEW_ROWS
from drift_gym.data.reader.names import listing, title_key
from drift_gym.data.smooth.posterior import Posterior

_TITLES = {
    TRACKER: "Tracker",
    THOMPSON: "Thompson sampling",
    FIXED: "the best arm of those running",
    OWN: "the log's own allocation",
    RANDOM: "an even split",
}
_LISTED_ARMS, _LISTED_OUTLIERS = 12, 3
FEW_PERIODS, _TWO_WEEKS = 5, 14
_DIVISIBLE = 100  # trials of an arm in a period, from which a shorter period could show more
_SLOW_REWARDS = re.compile(r"conv|purchas|order|revenue|sales|lead|sign ?up|transaction|key event")


class Findings(NamedTuple):
    log: ArmLog
    posterior: Posterior
    evidence: Evidence
    decision: Decision
    runs: RunSet

    @property
    def period(self) -> str:
        return self.log.totals.periods.name

    @property
    def code_title(self) -> str:
        if self.decision.row == TRACKER:
            return "To put Tracker to work"
        return "To use Tracker instead, which sets its own weights"

    def sentences(self) -> list[str]:
        verdict, periods = self._verdict(), len(self.log.totals.sums)
        if periods < FEW_PERIODS:
            verdict += (
                f" With only {periods} {self.period}{'s' * (periods > 1)}, it cannot show drift."
            )
        caveats = [*self._outliers(), *self._lag(), *self._traffic()]
        return [verdict, *caveats, self._recommendation() + self._exploration(), *self._gains()]

    def show(self, mean: float) -> str:
        if not self.log.binary:
            return number(mean)
        return np.format_float_positional(100 * mean, 3, fractional=False, trim="-") + "%"

    def weights_table(self, most: int = _LISTED_ARMS) -> TextTable:
        evidence, names = self.evidence, self.log.totals.names
        order = [k for k in self.arm_order() if evidence.running[-1, k]]
        least = 0.0 if np.nanmin(self.log.totals.means) >= 0 else -np.inf
        means, low, high = (
            part[-1].clip(least) for part in (self.posterior.means, evidence.low, evidence.high)
        )
        rows = [
            [
                names[k],
                f"{self.decision.weights[k]:.1%}",
                f"{self.show(means[k])} ({self.show(low[k])} to {self.show(high[k])})",
            ]
            for k in order[:most]
        ]
        rest = self.decision.weights[order[most:]]
        note = f"{len(rest)} more arms share {rest.sum():.1%}." if len(rest) else ""
        header = ["arm", "weight", f"{self.log.measure}, last {self.period}"]
        return TextTable(f"Weights for the next {self.period}", header, rows, note)

    def gains_table(self) -> TextTable:
        rows = [
            [title, *("-" if row == other else self._gain(row, other) for other in (OWN, RANDOM))]
            for row, title in _TITLES.items()
        ]
        return TextTable(
            f"Simulated gain, in {self._unit()}",
            ["way to split", "over the log's allocation", "over an even split"],
            rows,
            "The intervals are 95%, and include what the log leaves uncertain. Agents start with "
            "nothing learnt. The best arm is picked with the whole log in view.",
        )

    def arm_order(self) -> list[int]:
        """By weight, and then by traffic."""
        return np.lexsort([-self.log.totals.weights.sum(axis=0), -self.decision.weights]).tolist()

    def code(self, saved: str | None) -> str:
        names, floor = self.decision.tracking.live.arms, self.decision.tracking.floor
        rewards = "bernoulli" if self.log.binary else "gaussian"
        start = f"agents.Live({names!r}, rewards={rewards!r}, floor={floor})"
        if saved:
            start = f"agents.load({saved!r})  # has learnt this log"
        totals = "(12, 400)" if self.log.binary else "(250.0, 40)"
        return (
            f"import agents\nlive = {start}\n"
            f"live.observe({{{names[0]!r}: {totals}}})  # each arm's (total reward, count)\n"
            f"live.weights()  # how to split the next {self.period}\n"
            "live.save('live.npz')"
        )

    def _verdict(self) -> str:
        evidence, names, measure = self.evidence, self.log.totals.names, self.log.measure
        averages = self._averages()
        if evidence.verdict == NO_DIFFERENCE:
            return self._no_difference()
        differ = (
            f"The arms differ: on average, {measure} runs from {self.show(averages.min())} "
            f"({names[averages.argmin()]}) to {self.show(averages.max())} "
            f"({names[averages.argmax()]})."
        )
        if evidence.verdict == DRIFTING:
            return f"{self._swap()} {differ}"
        if not self.posterior.drifts:
            return f"{differ} The log shows no lasting change in their order.{self._swings()}"
        now = evidence.best_now.argmax()
        if evidence.running[-1, averages.argmax()] and now != averages.argmax():
            return f"{differ} They drift. {names[now]} may now be ahead, but that is not yet sure."
        return f"{differ} They drift, but the log shows no lasting change of the best one."

    def _swap(self) -> str:
        totals, ((early, start), (late, end)) = self.log.totals, self.evidence.swap
        names, date, course = totals.names, totals.periods.label, self.evidence.lasting[start:end]
        passed = start + 1 + np.flatnonzero(course[:, late] <= course[:, early]).max(initial=0)
        return (
            f"The best arm changes: {names[early]} led around {date(start)}, and {names[late]} "
            f"passed it around {date(passed)}."
        ) + f" Now {names[early]} leads again." * bool(self.evidence.best_now[early] >= SURE)

    def _swings(self) -> str:
        if not self.posterior.swing:
            return ""
        period = self.period
        return f" They seem to swing by more than chance, so on one {period} another may be ahead."

    def _outliers(self) -> list[str]:
        """The breaks, which bear on the next period, and then the rest."""
        totals, breaks = self.log.totals, self.evidence.breaks
        expected = self.posterior.to_means(self.posterior.fitted.course)
        recent = [(each.period, each.arm) for each in breaks]
        older = [(t, k) for t, k in np.argwhere(self.posterior.outliers.T) if (t, k) not in recent]
        older.sort(key=lambda cell: -totals.weights[cell])
        said = []
        for opening, cells in (
            ("Something has just changed", recent),
            ("There are outliers", older),
        ):
            texts = [
                f"{totals.names[k]} had {self.show(totals.means[t, k])} as of "
                f"{totals.periods.label(t)}, not its usual {self.show(expected[t, k])}"
                for t, k in cells[:_LISTED_OUTLIERS]
            ]
            if rest := len(cells[_LISTED_OUTLIERS:]):
                texts.append(f"and {rest:,} more")
            said += [f"{opening}: {'; '.join(texts)}."] * bool(cells)
        advice = (
            "What follows takes that at face value. If it was a fault, bots or a one-off, "
            "remove those rows and ask again."
        )
        return [" ".join([*said, advice])] if said else []

    def _lag(self) -> list[str]:
        """Rewards that have yet to come look just like a fall at the end of the log."""
        fell = self.evidence.verdict == DRIFTING or any(each.fell for each in self.evidence.breaks)
        if not fell or not _SLOW_REWARDS.search(title_key(self.log.reward)):
            return []
        return [
            f"This takes {self.log.reward!r} to be complete. An arm whose rewards come later than "
            "the others' only seems to fall behind. If that may be so, leave out the rows that "
            "are not yet complete, and ask again."
        ]

    def _traffic(self) -> list[str]:
        log = self.log
        if log.binary or log.per or np.median(log.totals.rows) > FEW_ROWS:
            return []
        return [
            "The log has no count. If its figures are totals, this holds only if every arm had the "
            "same traffic. Otherwise add the traffic as a column, and ask again."
        ]

    def _no_difference(self) -> str:
        log, size = self.log, self.evidence.detectable
        overall = np.average(self.posterior.means, weights=log.totals.weights)
        text = (
            f"The log shows no lasting difference between its {len(log.totals.names)} arms, and no "
            f"change of the best one: {log.measure} averages {self.show(overall)} for all. "
        )
        if self.posterior.swing:
            text += f"They seem to swing from {self.period} to {self.period} by more than chance. "
        if log.binary and size > max(overall, 1 - overall):
            return f"{text}But the log is too thin to have shown a difference of any size."
        shown = f"{100 * size:.2g} percentage points" if log.binary else number(size)
        return f"{text}An arm whose {log.measure} differs by {shown} or more would probably show."

    def _recommendation(self) -> str:
        row, names, chances = self.decision.row, self.log.totals.names, self.evidence.best_now
        if row == RANDOM:
            return self._even_split()
        if row == FIXED:
            among = "" if self.evidence.running[-1].all() else ", the best of those still running"
            return (
                f"A fixed arm will do: {names[self.decision.weights.argmax()]}{among}. "
                "Use Tracker instead if you expect changes that this log has not seen."
            )
        text = f"Deploy {_TITLES[row]}."
        if row == THOMPSON:
            text += (
                f" To do so, split by the weights below, and ask again each {self.period}. It beat "
                "Tracker here, but is slower to follow a change that comes later."
            )
        if self.decision.overtaken is not None:
            usual, new = names[self.decision.overtaken], names[self.decision.weights.argmax()]
            text = (
                f"{text} It has just turned from {usual} to {new}, on results too recent to show "
                f"in the fitted rates below. It will return to {usual} if they were only chance."
            )
        if chances.max() < SURE:
            order = np.argsort(-chances, kind="stable")
            close = listing(
                (names[k] for k in order[: (chances[order].cumsum() < SURE).sum() + 1]), 5
            )
            text = f"There is no clear winner now among {close}. {text}"
        return text

    def _even_split(self) -> str:
        counts, swings = self.log.totals.weights, self.posterior.swing
        if swings and len(counts) < FEW_PERIODS and counts.mean() > _DIVISIBLE:
            return "There is no clear winner. Try a shorter period, and split evenly until then."
        text = "An even split will do, until more data shows a difference."
        if swings and self.period == "day" and len(counts) >= _TWO_WEEKS:
            text += " If the swings follow the week, ask about weekdays and weekends apart."
        return text

    def _exploration(self) -> str:
        """A large weight reads as a recommendation, so say where it is only a trial."""
        totals, weights = self.log.totals, self.decision.weights
        arm, traffic = weights.argmax(), np.median(totals.weights.sum(axis=1))
        little_known = totals.weights[:, arm].sum() < weights[arm] * traffic
        unsure = self.evidence.best_now[arm] < SURE
        if not (self.decision.row in (TRACKER, THOMPSON) and little_known and unsure):
            return ""
        return (
            f" {totals.names[arm]} gets the most traffic next because so little is known of it, "
            "not because it is known to be the best."
        )

    def _gains(self) -> list[str]:
        row = self.decision.row
        subject = TRACKER if row == RANDOM else row
        name = "that arm" if row == FIXED and self.evidence.running.all() else _TITLES[subject]
        own, even = (self._gain(subject, other) for other in (OWN, RANDOM))
        opening = "For comparison, at" if row == RANDOM else "At"
        text = (
            f"{opening} the log's own traffic, {name} would have gained {own} {self._unit()} "
            f"over the log's allocation, and {even} over an even split."
        )
        earned = np.mean([run.reward[-1] for run in self.runs.rows(SCENARIO)[OWN]])
        if not gain(self.runs, subject, OWN).low > 0:
            return [f"{text} So there is no sure gain over what the log did."]
        share = gain(self.runs, subject, OWN).value / earned if earned > 0 else None
        return [
            text
            if share is None
            else f"{text} So it would have earned {percent(share)} more than the log did."
        ]

    def _gain(self, row: str, other: str) -> str:
        periods = len(self.log.totals.sums)
        return with_span(gain(self.runs, row, other), lambda total: number(total / periods))

    def _unit(self) -> str:
        log = self.log
        name = f"{log.reward} × {log.per}" if log.is_rate else log.reward
        return f"{name} per {self.period}"

    def _averages(self) -> Array:
        return self.posterior.means.mean(axis=0, where=self.evidence.running)
