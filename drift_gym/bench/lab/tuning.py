"""`tune`: the best setting of an agent's options, found and then checked on seeds of its own."""

import contextlib
import dataclasses
import functools
import math
import os
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from drift_gym.bench.analysis import causes
from drift_gym.bench.analysis.groups import ALLOWANCE
from drift_gym.bench.analysis.records import Failure
from drift_gym.bench.analysis.stats import mean_interval
from drift_gym.bench.lab import study
from drift_gym.bench.lab.race import Race, Trial
from drift_gym.bench.lab.search import Range, minimise, parse_space
from drift_gym.bench.plan.entrants import Entrant, one_agent
from drift_gym.bench.plan.experiment import BUILT_IN, load_experiment
from drift_gym.bench.plan.options import Options
from drift_gym.bench.plan.scenario import FRESH_SEEDS, SEARCH_SEEDS, Scenario, make_scenario
from drift_gym.bench.plan.sweeps import timing_at
from drift_gym.bench.plan.worlds import FIRST_FOR_TUNING, parse_worlds
from drift_gym.bench.report.results import Results, run_set
from drift_gym.bench.report.text import TextTable, decimals, number, percent, with_span
from drift_gym.bench.run.runner import Folder
from drift_gym.core import checks
from drift_gym.core.problem import FAMILY_IDS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_EPISODES = 24  # for each trial, by default and at least
_TUNED, _UNTUNED = "tuned", "untuned"
_LISTED = 5  # trials
# How many numbers each leaderboard of worlds spans. A family has 60 worlds among 640.
_WORLDS = {"wild": 160} | {family: 640 for family in FAMILY_IDS if family != "armed"}
_LOG_SPAN = 5  # regrets that are so many times apart are drawn on a log scale


def tune(
    agent: object,
    space: Options,
    env: object = None,
    env_kwargs: Options | None = None,
    trials: int = 40,
    *,
    seeds: int | None = None,
    delay: int | None = None,
    batch: int | None = None,
    worlds: str | Iterable[int] | None = None,
    family: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: Folder = None,
    progress: bool = True,
) -> "Tuning":
    """Search an agent's options for the lowest regret, on seeds that `evaluate` does not use.

    Arguments:
        agent: one agent, in any form that `evaluate` takes.
        space: for each option, a list of values, or (low, high): whole numbers if both are.
        env: as for `evaluate`; by default that of the agent's family. It may also be an
            experiment: "suite", "field", a TOML file, or the development worlds of "wild" or of a
            family's leaderboard, such as "linear".
        trials: how many settings to try.
        seeds: how many each trial plays; by default enough for 24 episodes.
        worlds: of such a leaderboard, from 1000 up.
        family: play only this one.
        out: a folder that gets a page, and keeps each finished run. A second call resumes.

    The other arguments are as for `evaluate`. A trial that raises is recorded, and skipped.

    Examples:
        >>> world = {"horizon": 1000, "drift": {"kind": "abrupt", "changes": 20}}
        >>> tune("sw-ucb", {"window": [2, 50, 1000]}, env_kwargs=world).best
        {'window': 50}
    """
    label, [base, *others] = one_agent("agent", agent)
    if others:
        raise ValueError(f"{label!r} is a group of agents; tune one of them")
    ranges = parse_space(space)
    base.check_names(f"agent {label!r}", ranges)
    late = {"delay": delay, "batch": batch}
    name, scenarios = _scenarios(base, env, env_kwargs or {}, late, worlds, family)
    count = math.ceil(_EPISODES / len(scenarios)) if seeds is None else seeds
    count = checks.integer("seeds", count, 1, 100_000)

    def on(first: int) -> list[Scenario]:
        return [scenario.on_seeds(range(first, first + count)) for scenario in scenarios]

    def losses_of(settings: list[Options]) -> list[float]:
        tried.extend(found := race.run([_with(base, ranges, setting) for setting in settings]))
        return [trial.loss for trial in found]

    with study.player(f"tuning on {name}", jobs, scheduler, out) as play:
        searched = [dataclasses.replace(s, name=f"{s.name}, search") for s in on(SEARCH_SEEDS)]
        race, tried = Race(searched, play), list[Trial]()
        minimise(losses_of, ranges, trials, progress)
        if not race.finished:
            raise ValueError(f"every trial failed. The first: {tried[0].error}")
        best = min(race.finished, key=lambda trial: trial.loss).entrant
        for scenario in (fresh := on(FRESH_SEEDS)):
            scenario.enter([dataclasses.replace(best, label=_TUNED)])
            with contextlib.suppress(TypeError, ValueError):  # an option may have no default
                scenario.enter([dataclasses.replace(base, label=_UNTUNED)])
        results, failures = play(fresh)
    found = Tuning(f"{label} on {name}", best, ranges, race, tried, results, failures)
    if out is not None:
        found.save(out)
    for text in found.warnings:
        warnings.warn(text, stacklevel=2)
    return found


def _scenarios(
    base: Entrant, env: Any, options: Options, late: Options, worlds: object, family: str | None
) -> tuple[str, list[Scenario]]:
    if env == "real":
        raise ValueError('the real series are for reporting; tune on "wild", "suite" or "field"')
    if isinstance(env, str) and env in _WORLDS:
        worlds = parse_worlds(worlds or range(FIRST_FOR_TUNING, FIRST_FOR_TUNING + _WORLDS[env]))
        if min(worlds) < FIRST_FOR_TUNING:
            raise ValueError(f"the worlds below {FIRST_FOR_TUNING} are for reporting")
    is_text = isinstance(env, str | os.PathLike)
    if is_text and (env in BUILT_IN or str(env).lower().endswith(".toml")):
        anyone = {"stand-in": "random"}  # a file need not have agents of its own
        plan = load_experiment(env, 1, anyone, options, late, worlds, family=family)
        name, scenarios = plan.name, plan.scenarios
    elif worlds is not None:
        raise ValueError('worlds are those of a leaderboard, such as env="wild"')
    else:
        env = FAMILY_IDS[study.family_for([base], family)] if env is None else env
        given = {key: value for key, value in late.items() if value is not None}
        scenarios = [make_scenario(env, options, 1, late=timing_at({}, given))]
        name, found = scenarios[0].name, scenarios[0].testbed.problem.family
        checks.choice(f"for {name}, family", family or found, [found])
    served = [s for s in scenarios if base.serves(s.testbed.problem.family)]
    if not (able := [s for s in served if not base.misfit(s.testbed)]):
        why = base.misfit(served[0].testbed) if served else "does not serve that family"
        raise ValueError(f"agent {base.label!r} cannot play {name}: it {why}")
    return name, able


def _with(base: Entrant, ranges: dict[str, Range], setting: Options) -> Entrant:
    """Its label names the setting, and is the same in every process."""
    texts = (f"{name}={ranges[name].text(value)}" for name, value in setting.items())
    return dataclasses.replace(base.given(setting), label=",".join([base.label, *texts]))


class Tuning(study.Study):
    """What `tune` returns. Print it, or `save` it as a page.

    Attributes:
        best: the best setting.
        agent: the agent with that setting, for `evaluate` or `diagnose`.
        trials: a DataFrame with each trial's options, regret and state. A "stopped" one played
            fewer episodes, and its regret is scaled from those.
        results: the best setting and the untuned agent on fresh seeds, as `evaluate` gives them.
        regret: the best setting's mean regret there; on several scenarios, its share of random
            play's.
        warnings: reasons to doubt the result.

    Examples:
        >>> world = {"horizon": 1000, "drift": "stationary"}
        >>> tune("sw-ucb", {"window": [2, 200]}, env_kwargs=world).agent
        'sw-ucb,window=200'
    """

    page = "tuning.html"

    def __init__(
        self,
        subject: str,
        best: Entrant,
        ranges: dict[str, Range],
        race: Race,
        tried: list[Trial],
        results: Results,
        failures: list[Failure],
    ) -> None:
        import pandas as pd

        self._title, self._ranges, self._tried = f"Tuning of {subject}", ranges, tried
        self.best, self.results, self._runs = best.swept, results, run_set(results)
        self.agent: Any = study.name_of([best]) if best.name else None
        if self.agent is None:
            self.agent = functools.partial(best.factory, **best.options)
            self.agent.__name__ = best.label
        self._best, self._is_one = best, len(results.scenarios) == 1
        self._measure = "mean regret" if self._is_one else "share of random play's regret"
        faults = [study.error_of(failure) for failure in failures if failure.agent == _TUNED]
        self.regret = math.nan if faults else float(self._measured().value)
        unit = np.mean(list(race.random.values())) if self._is_one else 1.0
        rows = []
        for trial in tried:
            is_whole = len(trial.regrets) == len(race.episodes)
            share = max(round(math.exp(trial.loss) - ALLOWANCE, 15), 0.0)
            row = {
                "regret": math.nan if trial.error else unit * share,
                "episodes": len(trial.regrets),
                "state": "failed" if trial.error else "finished" if is_whole else "stopped",
                "error": trial.error,
            }
            rows.append(causes.apart(trial.entrant.swept, row, "agent.") | row)
        self.trials = pd.DataFrame(rows).rename_axis("trial")
        self.warnings = [
            f"the best {name}, {each.text(self.best[name])}, is near the {edge} edge of its range, "
            "so a better one may lie beyond it"
            for name, each in ranges.items()
            if (edge := each.edge(self.best[name]))
        ]
        self.warnings += [f"the best setting fails on fresh seeds: {text}" for text in faults[:1]]

    def plot(self) -> "Figure":
        """Each trial's regret against each option."""
        from drift_gym.bench.report import canvas

        regrets, states = self.trials.regret, self.trials.state.to_numpy()
        is_best = np.array([trial.entrant is self._best for trial in self._tried])
        every, marks = canvas.panels(len(self._ranges)), {}
        for axes, (name, each) in zip(every, self._ranges.items(), strict=True):
            places = np.array([each.place(trial.entrant.swept[name]) for trial in self._tried])
            for state, fill in (("finished", "full"), ("stopped", "none")):
                points = places[states == state], regrets[states == state]
                (marks[state],) = axes.plot(*points, "o", c=canvas.COLOURS[0], fillstyle=fill)
            points = places[is_best], regrets[is_best]
            (marks["best"],) = axes.plot(*points, "*", c=canvas.COLOURS[1], markersize=15)
            if (failed := places[states == "failed"]).size:
                top, along = np.ones(len(failed)), axes.get_xaxis_transform()
                (marks["failed"],) = axes.plot(failed, top, "kx", transform=along, clip_on=False)
            if regrets.min() > 0 and regrets.max() > _LOG_SPAN * regrets.min():
                axes.set_yscale("log")
                canvas.log_ticks(axes.yaxis)
            canvas.dress(axes, name, self._measure)
            ticks = each.ticks()
            axes.set_xticks([*map(each.place, ticks)], [canvas.plain(each.text(t)) for t in ticks])
        canvas.legend(every[0], marks, "below")
        return every[0].figure  # type: ignore[return-value]

    def _measured(self) -> Any:
        if self._is_one:
            return mean_interval(self.results.final_regret[_TUNED])
        return self._runs.share(_TUNED, self._runs.settings)

    def _parts(self) -> Iterator[study.Part]:
        show, runs = number if self._is_one else percent, self._runs
        setting = ", ".join(f"{k}={each.text(self.best[k])}" for k, each in self._ranges.items())
        text = f"The best setting is {setting}."
        if not math.isnan(self.regret):
            text += f" On fresh seeds its {self._measure} is {with_span(self._measured(), show)}."
        if not runs.unfinished and all(_UNTUNED in runs.rows(s) for s in runs.settings):
            gain = (runs.ratio if self._is_one else runs.relative)(_TUNED, _UNTUNED, runs.settings)
            text += f" That is {with_span(gain, decimals)} times the untuned agent's."
            if gain.value >= 1:
                text += " So keep the agent as it is."
        yield text
        yield from (f"Note that {text}." for text in self.warnings)
        top = self.trials[self.trials.state == "finished"].sort_values("regret", kind="stable")
        rows = {}
        for place, regret in top.regret.items():
            options = self._tried[place].entrant.swept
            cells = tuple(each.text(options[name]) for name, each in self._ranges.items())
            rows[cells] = [*cells, show(regret)]
        counts = ", ".join(f"{n} {state}" for state, n in self.trials.state.value_counts().items())
        note = f"Trials: {counts}. Intervals are 95%."
        title = "The best trials, on the seeds of the search, which flatter them"
        header = [*self._ranges, self._measure]
        yield TextTable(title, header, list(rows.values())[:_LISTED], note, 0)
        if errors := [trial.error for trial in self._tried if trial.error]:
            yield "The first trial that failed:"
            yield study.Code(errors[0])

    def _table(self) -> "pd.DataFrame":
        return self.trials.reset_index()
