"""`diagnose`: a score for each of eight abilities.

An agent's *skill* in a world is 1 minus its share of random play's regret. Its score for `still` is
its skill in the still world. Any other score is the share of that skill which it keeps in the
ability's own worlds, so a weakness that is there in every world is counted only once.
"""

import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from drift_gym.bench.analysis.runs import RunSet
from drift_gym.bench.analysis.stats import Floats, Interval, mean_interval
from drift_gym.bench.lab.study import Code, Part, Study, error_of, family_for, name_of
from drift_gym.bench.plan.abilities import ABILITIES
from drift_gym.bench.plan.entrants import one_agent
from drift_gym.bench.plan.experiment import load_experiment
from drift_gym.bench.report.results import AgentError, run_set
from drift_gym.bench.report.tables import marked
from drift_gym.bench.report.text import TextTable, percent, with_span
from drift_gym.bench.run.runner import Folder, play
from drift_gym.bench.run.workers import Workers
from drift_gym.core.interfaces import RANDOM, REFERENCES, SINGLE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_LEAST_SKILL = 0.5  # what a score divides by, at least; or keeping nothing of nothing would score 1
_REFERENCES = "tracker", "learned-ucb", "ts", "eps-greedy"  # as in card.toml
_WIDEST = 20  # letters of a label that heads a column
_GOOD = 0.8  # a score that needs no hint


def diagnose(
    agent: object,
    family: str | None = None,
    *,
    seeds: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: Folder = None,
    progress: bool = True,
    fresh: bool = False,
) -> "ReportCard":
    """Score an agent's abilities, each by a small experiment of its own.

    Arguments:
        agent: one agent, in any form that `evaluate` takes.
        family: by default "armed", or else the first that the agent serves.
        seeds: how many for each world (12).
        out: a folder that gets the page, and keeps each finished run. A second call resumes.
        fresh: play the reference agents again, although their scores come with the package.

    The other arguments are as for `evaluate`. A world in which the agent raises scores 0.

    Raises:
        AgentError: if it raises even in the still world.

    Examples:
        >>> card = diagnose("ts")  # Thompson sampling never forgets
        >>> card.weakest, round(card.scores["abrupt"], 1)
        ('abrupt', 0.0)
    """
    label, entrants = one_agent("agent", agent)
    family = family_for(entrants, family)
    plan = load_experiment("card", seeds, [], {}, only=f"{family} *")
    plan.explain, plan.fresh = False, fresh
    faults = {}
    for scenario in plan.scenarios:
        if entrants[0].name == label:  # it may be one of the references
            scenario.entrants = [each for each in scenario.entrants if each.label != label]
        try:
            scenario.enter(entrants)
        except ValueError as error:
            if scenario is plan.scenarios[0]:
                raise
            faults[scenario.name] = str(error)
    with Workers(jobs, scheduler) as workers:
        results, failures = play(plan, workers, out, progress)
    if any(failure.scenario == plan.scenarios[0].name for failure in failures):
        raise AgentError(failures, results)
    faults |= {failure.scenario: error_of(failure) for failure in reversed(failures)}
    card = ReportCard(label, family, run_set(results), faults, name_of(entrants))
    if out is not None:
        card.save(out)
    return card


class ReportCard(Study):
    """What `diagnose` returns. Print it, or `save` it as a page.

    Attributes:
        scores: for each ability, a number from 0 to 1.
        weakest: the ability with the lowest.
        references: the scores of some of our agents.

    Examples:
        >>> list(diagnose("ts").scores)
        ['still', 'abrupt', 'gradual', 'unseen', 'noise', 'scale', 'size', 'delay']
    """

    page = "card.html"

    def __init__(
        self, label: str, family: str, runs: RunSet, faults: dict[str, str], name: str | None
    ) -> None:
        self._label, self._family, self._runs = label, family, runs
        self._faults = {key.removeprefix(f"{family} "): fault for key, fault in faults.items()}
        self._name, still = name, f"{family} still"
        self._title = f"Report card of {marked(runs, still, label)}, on the {family} family"
        self._worlds = [scenario.removeprefix(f"{family} ") for scenario in runs.settings]
        rows = [row for row in runs.rows(still) if row not in (label, SINGLE, *REFERENCES)]
        self._found = {row: {a: self._score(row, a) for a in ABILITIES} for row in (label, *rows)}
        values = {row: {a: s.value for a, s in found.items()} for row, found in self._found.items()}
        self.scores, self.references = values.pop(label), values
        self.weakest = min(self.scores, key=self.scores.__getitem__)

    def plot(self) -> "Figure":
        """The scores as a radar, beside those of the references."""
        from drift_gym.bench.report import canvas

        axes, lines = canvas.new_figure(5.2, 4.8).add_subplot(polar=True), {}
        angles = np.linspace(0, 2 * np.pi, len(ABILITIES) + 1)
        every = {self._label: self.scores, **self.references}
        for row, style in canvas.styles(list(every)):
            radii = np.resize(list(every[row].values()), len(angles))
            if row == self._label:
                style |= {"color": "black", "linewidth": 2.2, "marker": "o", "zorder": 3}
                axes.fill(angles, radii, color="black", alpha=0.1)
            (lines[canvas.typeset(row)],) = axes.plot(angles, radii, **{"alpha": 0.85, **style})
        axes.set(theta_offset=np.pi / 2, theta_direction=-1, ylim=(-0.1, 1.05), yticks=[0, 0.5, 1])
        axes.set_xticks(angles[:-1], list(ABILITIES))
        axes.tick_params(axis="x", pad=8)
        axes.spines["polar"].set_visible(False)
        canvas.legend(axes, lines, "below")
        return axes.figure  # type: ignore[return-value]

    def _worlds_of(self, ability: str) -> list[str]:
        return [world for world in self._worlds if world.startswith(ability)]

    def _skills(self, row: str, world: str, ability: str) -> Floats:
        """On each seed, over the rounds that count for the ability."""
        rows = self._runs.rows(f"{self._family} {world}")
        first = round(len(rows[RANDOM][0].regret) * ABILITIES[ability].begins)
        if row == self._label and world in self._faults:
            return np.zeros(len(rows[RANDOM]))
        own, random = (
            np.array([run.regret[-1] - np.append(0, run.regret)[first] for run in rows[each]])
            for each in (row, RANDOM)
        )
        return 1 - own / random.mean()

    def _kept(self, row: str, world: str, ability: str) -> Floats:
        """On each seed, such that the mean is from 0 to 1."""
        kept = self._skills(row, world, ability)
        if ability != "still":
            usual = self._skills(row, "still", ability)
            kept = kept / max(usual.mean(), _LEAST_SKILL)
            if usual.mean() > _LEAST_SKILL:  # the divisor has its own error, on the same seeds
                kept = kept - kept.mean() * (usual / usual.mean() - 1)
        return kept - kept.mean() + np.clip(kept.mean(), 0, 1)

    def _score(self, row: str, ability: str) -> Interval:
        kept = [self._kept(row, world, ability) for world in self._worlds_of(ability)]
        return Interval(*np.clip(mean_interval(np.mean(kept, axis=0)), 0, 1).round(12).tolist())

    def _share(self, row: str, world: str, ability: str) -> str:
        if row == self._label and world in self._faults:
            return "failed"
        return percent(1 - self._skills(row, world, ability).mean())

    def _parts(self) -> Iterator[Part]:
        label, rows = self._label, list(self._found)
        names = [label if len(label) <= _WIDEST else "this agent", *self.references]
        yield " ".join(self._verdict())
        pattern = f"{self._family} {self.weakest}*"
        command = f"drift_gym.run_experiment('card', only={pattern!r}, agents=agent).plot()"
        if self._name:
            added = [] if self._name in _REFERENCES else ["--agent", self._name]
            command = shlex.join(["drift-gym", "run", "card", "--only", pattern, *added])
        yield "To see its regret there, round by round:"
        yield Code(command)
        cells = []
        for ability, score in self._found[label].items():
            others = (f"{scores[ability]:.2f}" for scores in self.references.values())
            cells.append([ability, with_span(score, "{:.2f}".format), *others])
        note = (
            "In a still world, 1 is no regret and 0 is random play's. Each other score is the\n"
            "same measure in its own worlds, divided by that in the still one, or by 0.5 if\n"
            "that is more. Intervals are 95%, over seeds."
        )
        yield TextTable("Scores", ["ability", *names], cells, note)
        cells = [
            [world, *(self._share(row, world, ability) for row in rows)]
            for ability in ABILITIES
            for world in self._worlds_of(ability)
        ]
        note = "Where the world changes, only the later rounds count."
        yield TextTable("Regret, as a share of random play's", ["world", *names], cells, note)
        for world, fault in self._faults.items():
            yield f"It failed in '{world}', which scores 0: {fault}"

    def _verdict(self) -> Iterator[str]:
        label, weakest, score = self._label, self.weakest, self.scores[self.weakest]
        ability = ABILITIES[weakest]
        yield f"Its weakest ability is {weakest}, at {score:.2f}: it has to {ability.task}."
        world = min(self._worlds_of(weakest), key=lambda w: self._kept(label, w, weakest).mean())
        if world in self._faults:
            yield f"In the world '{world}' it failed: {self._faults[world]}."
        else:
            share, usual = (self._share(label, each, weakest) for each in (world, "still"))
            text = f"In the world '{world}' it has {share} of random play's regret"
            if weakest != "still":
                text += f", against {usual} in the same rounds of the still one"
            yield f"{text}."
        best = max(self.references, key=lambda row: self.references[row][weakest])
        yield f"Of the references, {best} does best there, at {self.references[best][weakest]:.2f}."
        if score < _GOOD:
            yield ability.hint
        found = self._found[label]
        if close := [a for a in found if a != weakest and found[a].low <= found[weakest].high]:
            yield f"It may be just as weak in {', '.join(close)}."

    def _table(self) -> "pd.DataFrame":
        import pandas as pd

        rows = [(row, a, *s) for row, found in self._found.items() for a, s in found.items()]
        return pd.DataFrame(rows, columns=["agent", "ability", "score", "low", "high"])
