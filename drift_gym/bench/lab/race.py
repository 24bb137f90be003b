"""Playing an agent's settings on the same episodes, and stopping the hopeless ones early."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from drift_gym.bench.analysis.groups import ALLOWANCE
from drift_gym.bench.analysis.stats import mean_interval
from drift_gym.bench.lab.study import Player
from drift_gym.bench.plan.entrants import Entrant
from drift_gym.bench.plan.scenario import Scenario
from drift_gym.bench.report.results import run_set
from drift_gym.core.interfaces import RANDOM

Episode = tuple[str, int]  # a scenario and a seed
_STAGES = 0.25, 0.5, 1.0  # the shares of the episodes after which settings are compared
_HOPELESS = 1.1  # a setting stops once it clearly has this many times the leader's regret
_TINY = 1e-300  # in place of a regret of 0


@dataclass
class Trial:
    """`loss` is the log of (its share of random play's regret + the allowance).

    Over several scenarios it is a mean, as on a leaderboard. For a trial that was stopped it is an
    estimate: the loss of a finished one, plus their difference on the episodes that both played.
    """

    entrant: Entrant
    regrets: dict[Episode, float] = field(default_factory=dict)
    error: str = ""
    loss: float = math.inf


class Race:
    """The trials of one search.

    Attributes:
        trials: by label.
        random: random play's regret in each episode so far.
    """

    def __init__(self, scenarios: list[Scenario], play: Player) -> None:
        self._scenarios, self._play = scenarios, play
        # A fixed shuffle, so that each stage has a fair sample of the scenarios.
        order = np.random.default_rng(0).permutation(len(scenarios))
        self.episodes = [(scenarios[i].name, seed) for seed in scenarios[0].seeds for i in order]
        self.trials: dict[str, Trial] = {}
        self.random: dict[Episode, float] = {}

    @property
    def finished(self) -> list[Trial]:
        return [t for t in self.trials.values() if self._has(t, len(self.episodes))]

    def run(self, entrants: list[Entrant]) -> list[Trial]:
        """A setting that was tried before is not played again."""
        new = {e.label: Trial(e) for e in entrants if e.label not in self.trials}
        self.trials |= new
        running, played = list(new.values()), 0
        for share in _STAGES:
            count = math.ceil(share * len(self.episodes))
            self._advance(running, self.episodes[played:count])
            played, able = count, [t for t in self.trials.values() if self._has(t, count)]
            leader = min(able, key=self._loss_on(count), default=None)
            running = [t for t in running if leader and not t.error and not self._trails(t, leader)]
        for trial in new.values():
            if self.finished and not trial.error:
                partly, fully = self._loss_on(len(trial.regrets)), self._loss_on(played)
                other = trial if self._has(trial, played) else min(self.finished, key=partly)
                trial.loss = fully(other) + partly(trial) - partly(other)
        return [self.trials[entrant.label] for entrant in entrants]

    def _advance(self, trials: list[Trial], episodes: list[Episode]) -> None:
        scenarios = []
        for scenario in self._scenarios:
            part = scenario.on_seeds(seed for name, seed in episodes if name == scenario.name)
            for trial in (trial for trial in trials if part.seeds and not trial.error):
                try:
                    part.enter([trial.entrant])
                except (TypeError, ValueError) as error:
                    trial.error = str(error)
            if part.entrants:
                scenarios.append(part)
        if not scenarios:
            return
        results, failures = self._play(scenarios)
        for failure in reversed(failures):
            self.trials[failure.agent].error = str(failure)
        for name, label, runs in run_set(results).all_rows():
            if label == RANDOM or label in self.trials:
                regrets = self.random if label == RANDOM else self.trials[label].regrets
                regrets.update({(name, run.seed): float(run.regret[-1]) for run in runs})

    def _has(self, trial: Trial, count: int) -> bool:
        return not trial.error and len(trial.regrets) >= count

    def _padded(self, trial: Trial, episode: Episode) -> float:
        return trial.regrets[episode] + ALLOWANCE * self.random[episode] + _TINY

    def _loss_on(self, count: int) -> Callable[[Trial], float]:
        """A trial's loss on so many of the first episodes."""

        def loss(trial: Trial) -> float:
            sums: dict[str, np.ndarray] = {}
            for episode in self.episodes[:count]:
                pair = np.array([self._padded(trial, episode), self.random[episode] + _TINY])
                sums[episode[0]] = sums.get(episode[0], 0) + pair
            return float(np.mean([math.log(own / random) for own, random in sums.values()]))

        return loss

    def _trails(self, trial: Trial, leader: Trial) -> bool:
        episodes = self.episodes[: len(trial.regrets)]
        logs = np.log([self._padded(trial, each) / self._padded(leader, each) for each in episodes])
        return bool(mean_interval(logs).low > math.log(_HOPELESS))
