"""`worst_case`: the world in which one agent is furthest behind another."""

import math
import pprint
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from drift_gym.bench.analysis.records import Failure
from drift_gym.bench.lab import study
from drift_gym.bench.lab.search import minimise, parse_space
from drift_gym.bench.plan.entrants import Entrant, one_agent
from drift_gym.bench.plan.options import Options, with_option
from drift_gym.bench.plan.scenario import (
    DELAYED,
    FRESH_SEEDS,
    SEARCH_SEEDS,
    Scenario,
    make_scenario,
)
from drift_gym.bench.plan.worlds import FIRST_FOR_TUNING
from drift_gym.bench.report.results import AgentError, Results, run_set
from drift_gym.bench.report.tables import summary_table
from drift_gym.bench.report.text import decimals, with_span
from drift_gym.bench.run.identity import describe, digest
from drift_gym.bench.run.runner import Folder
from drift_gym.core.problem import FAMILY_IDS
from drift_gym.core.timing import AT_ONCE, timing
from drift_gym.drift.wild import TRAITS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_COMMON = {
    **{f"drift.{name}": list(dict.fromkeys(values)) for name, values in TRAITS.items()},
    "drift.world": range(FIRST_FOR_TUNING, FIRST_FOR_TUNING + 8),
    "horizon": (1000, 20_000),
    "late": ["no", "delay", "batch"],
    "wait": (3, 300),
}
_NOISE = {"noise": (0.003, 1.0)}
_REWARDS = {"rewards": ["gaussian", "bernoulli"], **_NOISE}
_FEATURES = {"dim": (2, 12), "n_actions": (3, 40), "actions": ["fresh", "fixed"]}
_SPACES: dict[str, Options] = {
    "armed": {"n_arms": (2, 100), **_REWARDS},
    "linear": _FEATURES | _NOISE,
    "glm": _FEATURES,
    "combinatorial": {"n_items": (6, 60), "size": (2, 5), **_REWARDS},
    "contextual": {"dim": (2, 8), "n_arms": (2, 10), **_REWARDS},
}
# A world that looks worst on a few seeds was partly unlucky, so the worst few are played again.
_SCREENING, _FINAL, _CONFIRMING = 3, 10, 20  # seeds
_FINALISTS = 6


def worst_case(
    agent: object,
    versus: object = "tracker",
    *,
    family: str | None = None,
    env_kwargs: Options | None = None,
    delay: int | None = None,
    trials: int = 80,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: Folder = None,
    progress: bool = True,
) -> "WorstCase":
    """Search drifts, sizes, noise and delays for the highest ratio of two agents' regrets.

    Arguments:
        agent, versus: one agent each, in any form that `evaluate` takes.
        family: by default "armed", or else the first that the agent serves.
        env_kwargs: the environment's arguments that the search leaves as given.
        delay: likewise; 0 keeps rewards prompt.
        trials: how many worlds to try.
        out: a folder that gets a page, and keeps each finished run. A second call resumes.

    The other arguments are as for `evaluate`. A world in which an agent raises is reported.

    Examples:
        >>> found = worst_case("random", "ts", env_kwargs={"horizon": 1000}, delay=0, trials=8)
        >>> found.env, found.ratio > 4
        ('DriftingArmed-v0', True)
    """
    label, own = one_agent("agent", agent)
    other, theirs = one_agent("versus", versus)
    if label == other:
        raise ValueError(f"both agents are called {label!r}; label one, as in {{'mine': agent}}")
    family, fixed = study.family_for(own, family), env_kwargs or {}
    study.family_for(theirs, family)
    space = {k: v for k, v in (_COMMON | _SPACES[family]).items() if k.split(".")[0] not in fixed}
    worlds: dict[str, Scenario] = {}
    ratios: dict[str, float] = {}
    failures, refusals = list[Failure](), list[ValueError]()

    def ratios_on(names: list[str], first: int, count: int) -> dict[str, float]:
        """With the leaderboards' allowance, or a world that both solve would win."""
        scenarios = [_entered(worlds[name], own + theirs, first, count) for name in names]
        results, failed = play(scenarios)
        failures.extend(failed)
        found = {name: run_set(results).relative(label, other, [name]).value for name in names}
        return found | {failure.scenario: 0.0 for failure in failed}

    def losses_of(settings: list[Options]) -> list[float]:
        names = []
        for setting in settings:
            try:
                world = _world(family, setting, fixed, delay, own + theirs)
            except ValueError as error:  # such as a set that is larger than the fixed items allow
                refusals.append(error)
                names.append("")
            else:
                names.append(worlds.setdefault(world.name, world).name)
        if new := [name for name in worlds if name not in ratios]:
            ratios.update(ratios_on(new, SEARCH_SEEDS, _SCREENING))
        return [-ratios.get(name, 0.0) for name in names]

    with study.player(f"worst case of {label} beside {other}", jobs, scheduler, out) as play:
        minimise(losses_of, parse_space(space), trials, progress)
        if not worlds:
            raise refusals[0]
        finalists = sorted(ratios, key=lambda name: -ratios[name])[:_FINALISTS]
        again = ratios_on(finalists, SEARCH_SEEDS + _SCREENING, _FINAL)
        world = worlds[max(again, key=again.__getitem__)]
        fresh = _entered(world, own + theirs, FRESH_SEEDS, _CONFIRMING)
        results, failed = play([fresh], keep_actions=True)
    if failed:
        raise AgentError(failed, results)
    found = WorstCase((label, other), world, results, [(worlds[f.scenario], f) for f in failures])
    if out is not None:
        found.save(out)
    return found


def _world(
    family: str, setting: Options, fixed: Options, delay: int | None, entrants: list[Entrant]
) -> Scenario:
    options: Options = {"drift": "wild"}
    is_gaussian = (setting | fixed).get("rewards") != "bernoulli" and family != "glm"
    for key, value in setting.items():
        if key not in ("late", "wait") and (is_gaussian or not key.endswith("noise")):
            options = with_option(options, key, value)
    late = AT_ONCE
    if delay is not None:
        late = timing(delay, 1)
    elif setting["late"] != "no" and all(entrant.takes_late_rewards for entrant in entrants):
        late = AT_ONCE._replace(**{setting["late"]: setting["wait"]})
    name = f"world {digest([describe(options | fixed), late])[:8]}"
    return make_scenario(FAMILY_IDS[family], options | fixed, 1, name, late)


def _entered(world: Scenario, entrants: list[Entrant], first: int, count: int) -> Scenario:
    scenario = world.on_seeds(range(first, first + count))
    scenario.enter(entrants)
    return scenario


def _arguments(world: Scenario) -> tuple[str, Options]:
    """Its id and arguments, which include the timing of its rewards."""
    if world.testbed.timing == AT_ONCE:
        return world.env_id, world.options
    return DELAYED, {"env": world.env_id, **world.testbed.timing._asdict(), **world.options}


class WorstCase(study.Study):
    """What `worst_case` returns. Print it, or `save` it as a page.

    Attributes:
        env, env_kwargs: the world, for `gym.make` or `evaluate`.
        ratio: the agent's mean regret over the other's, on seeds that the search did not use.
        results: those runs, as `evaluate` gives them.

    Examples:
        >>> found = worst_case("random", "ts", env_kwargs={"horizon": 1000}, delay=5, trials=1)
        >>> found.env, found.env_kwargs["delay"]
        ('DriftDelayed-v0', 5)
    """

    page = "worst-case.html"

    def __init__(
        self,
        labels: tuple[str, str],
        world: Scenario,
        results: Results,
        failures: list[tuple[Scenario, Failure]],
    ) -> None:
        self._labels, self._world, self._failures = labels, world, failures
        self._title = "Worst case of {} beside {}".format(*labels)
        self.env, self.env_kwargs = _arguments(world)
        self.results, self._runs = results, run_set(results)
        self._interval = self._runs.ratio(*labels, [world.name])
        own, theirs = (self._runs.final(world.name, label).mean() for label in labels)
        self.ratio = float(self._interval.value) if theirs or not own else math.inf

    def plot(self) -> "Figure":
        """The world with each agent's choices, on a typical seed, and their regrets."""
        from drift_gym.bench.report import choices

        own, theirs = self._runs.paired(self._world.name, *self._labels)
        typical = int(np.abs((own - theirs) - np.mean(own - theirs)).argmin())
        runs = [self._runs.rows(self._world.name)[label][typical] for label in self._labels]
        return choices.figure(self._world.testbed.env, runs)  # type: ignore[attr-defined]

    def _parts(self) -> Iterator[study.Part]:
        (label, other), world = self._labels, self._world
        ratio = with_span(self._interval, decimals) if self.ratio < math.inf else "infinitely many"
        text = f"On {_CONFIRMING} fresh seeds of this world, {label} has {ratio} times "
        text += f"the regret of {other}."
        if self._interval.low <= 1:
            text += " So it is not clearly behind in any of the worlds that were tried."
        yield text
        arguments = pprint.pformat(self.env_kwargs, width=72, compact=True, sort_dicts=False)
        yield study.Code(f"env = {self.env!r}\nenv_kwargs = {{\n {arguments[1:]}")
        yield summary_table(self._runs, world.name)._replace(title="")
        if self._failures:
            failed, failure = self._failures[0]
            count = len({world.name for world, _ in self._failures})
            yield f"An agent raised in {count} of the worlds, which were left out. The first:"
            yield study.Code("{} {}\n{}".format(*_arguments(failed), failure))

    def _table(self) -> "pd.DataFrame":
        return self.results.runs()
