"""Tracker over arms that have names, and come and go. It trusts its arguments."""

import warnings
from collections.abc import Callable, Collection, Container, Iterable, Mapping
from typing import Any

import numpy as np

from agents.engine import Saved, State, within
from agents.engine.draws import seeds
from agents.engine.saved import restore
from agents.live.contexts import Context, Encoder
from agents.live.portfolio import Portfolio
from agents.live.splitter import new_splitter
from agents.tracker import growth, migration
from agents.tracker.assembly import fits_memory, tracker_policy
from agents.tracker.policy import TrackerPolicy
from drift_gym.core import checks
from drift_gym.core.checks import Array, DataWarning
from drift_gym.core.compiled.jit import bind
from drift_gym.core.locks import lazy
from drift_gym.core.problem import REWARDS, Problem

Arm = str | int
_MOST_REMOVED = 32  # arms that stay in the filters; of earlier ones, only a summary is kept


class LiveModel:
    """Each arm that the filters hold has a slot. A removed arm keeps it until another needs it."""

    _offered: Iterable[Arm] | None  # the arms that the splitter was last set up for

    def __init__(
        self, arms: list[Arm], encoder: Encoder, rewards: str, floor: float, seed: int | None
    ) -> None:
        self.names, self.encoder, self.floor = arms, encoder, floor
        self.rewards = checks.choice("rewards", rewards, REWARDS)
        self.slots = {arm: slot for slot, arm in enumerate(arms)}
        self.removed: list[Arm] = []  # of those with slots, oldest first
        self.memories: dict[Arm, growth.Memory] = {}
        self.rng = seeds(seed).generate_state(1, np.uint64)
        self._portfolio: Portfolio | None = None  # once there are totals, and no features
        self._by_totals = False  # whether those were the last to be learnt from
        self._grows = True  # by a column for each new category
        self._problem = self._sized(len(arms), encoder.width)
        self._install(tracker_policy(self._problem))

    def choose(self, context: Context, arms: tuple[Arm, ...]) -> tuple[Arm, float]:
        if context:
            self._admit(context)
            self._show(context)
        if arms is not self._offered and arms != self._offered:
            self._offer(arms)
        slot, probability = self._choose()
        return self.names[slot], probability

    def split(self, context: Context, arms: tuple[Arm, ...]) -> dict[Arm, float]:
        self._show(context)
        self._offer(arms)
        self._split()
        shares = self._splitter.candidates.scores.tolist()
        return {arm: shares[self.slots[arm]] for arm in arms}

    def learn(self, context: Context, arm: Arm, reward: float) -> None:
        if arm not in self.slots:
            self.give_slots([arm])
        if context:
            self._show(context)
        if self._by_totals:
            self._by_totals, self._offered = False, None
        self._learn(self.slots[arm], reward)

    def learn_of_others(self, context: Context, arm: Arm, reward: float) -> None:
        """From a choice that a copy made, and that `count_choices` has counted."""
        if context:  # features are admitted and scaled as they are offered
            self.choose(context, tuple(self.names[:1]))
            self.count_choices(-1)
        self.learn(context, arm, reward)

    def count_choices(self, count: int) -> None:
        self._policy.clock.unanswered[0] += count

    def serve_only(self, seed: int) -> None:
        """For a copy that is soon replaced. No `choose` is then slowed by building anything."""
        self._grows, self.rng[0] = False, seed
        self._choose  # noqa: B018

    def compile(self) -> None:
        """Now, and not in the first call that needs each part."""
        self._choose, self._split, self._learn, self._learn_totals  # noqa: B018

    def knows(self, arm: Arm) -> bool:
        return arm in self.slots or arm in self.memories

    def give_slots(self, arms: Collection[Arm]) -> None:
        """So that arms which were removed long ago can be learnt about."""
        for arm in [arm for arm in arms if arm not in self.slots]:
            self.add(arm, busy=arms)
            self.remove(arm)

    def learn_totals(self, context: Context, totals: Mapping[Arm, tuple[float, float]]) -> None:
        self._admit(context)
        self._show(context)
        sums, counts = table = np.zeros((2, len(self.names)))
        for arm, pair in totals.items():
            table[:, self.slots[arm]] = pair
        if not context:
            self._portfolio, self._by_totals = self._portfolio or self._new_portfolio(), False
            self._offer(tuple(arm for arm, (_, count) in totals.items() if count))
            self._split()
            trackers = self._splitter.candidates.scores - self.floor * (counts > 0)
            self._portfolio.observe(sums, counts, trackers / max(trackers.sum(), 1e-9))
            self._by_totals, self._offered = True, None
        self._learn_totals(sums, counts)

    def add(self, arm: Arm, busy: Container[Arm] = ()) -> None:
        """Make an arm available. The `busy` arms keep their slots."""
        if arm in self.slots:
            self.removed.remove(arm)
            self._rebuild(len(self.names))
            return
        crowded = len(self.removed) >= _MOST_REMOVED
        leaver = next((old for old in self.removed if old not in busy), None) if crowded else None
        others = [self.slots[name] for name in self.available] or list(self.slots.values())
        if leaver is None:
            self._rebuild(len(self.names) + 1)
            self.slots[arm] = len(self.names)
            self.names.append(arm)
        else:
            slot = self.slots[arm] = self.slots.pop(leaver)
            self.memories[leaver] = growth.recall(self._policy, slot)
            self.names[slot] = arm
            self.removed.remove(leaver)
            self._rebuild(len(self.names))
        growth.welcome(self._policy, self.slots[arm], others, self.memories.pop(arm, None))
        if self._portfolio:
            self._portfolio.reset(self.slots[arm])
        self._list_available()

    def remove(self, arm: Arm) -> None:
        self.removed.append(arm)
        self._rebuild(len(self.names))

    def __copy__(self) -> "LiveModel":
        twin = LiveModel(list(self.names), self.encoder, self.rewards, self.floor, None)
        twin.restore(self.described(), {name: part.array for name, part in self.saved().items()})
        return twin

    def saved(self) -> State:
        state = {"rng": Saved(self.rng), **within("policy", self._policy.saved())}
        return state | within("portfolio", self._portfolio.saved() if self._portfolio else {})

    def described(self) -> dict[str, Any]:
        """What JSON must hold beside the arrays of `saved`."""
        return {
            "slots": list(self.slots.items()),
            "removed": list(self.removed),
            "features": self.encoder.features,
            "columns": list(self.encoder.columns),
            "rewards": self.rewards,
            "floor": self.floor,
            "by_totals": self._by_totals,
            "memories": [
                (arm, mean.tolist(), variance.tolist(), float(when))
                for arm, (mean, variance, when) in self.memories.items()
            ],
        }

    def restore(self, described: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        """Fill in a model that was built for the described arms and columns."""
        self.slots = {arm: self.slots[arm] for arm, _ in described["slots"]}
        self.removed = [self.names[self.slots[arm]] for arm in described["removed"]]
        for arm, mean, variance, when in described["memories"]:
            parts = checks.array("a memory", [mean, variance], 3, limit=np.finfo(float).max)
            memory = growth.Memory(parts[0], parts[1], checks.number("round", when))
            self.memories[arm] = migration.upgraded_memory(memory, arrays, self._policy)
        if "portfolio.sums" in arrays:
            self._portfolio, self._by_totals = self._new_portfolio(), bool(described["by_totals"])
        self._rebuild(len(self.names))
        restore(self.saved, migration.upgraded(arrays, self._policy, reach=1.0))

    def _admit(self, context: Context) -> None:
        """Give the context's new values their columns. If that fails, nothing has changed."""
        if self._grows and (added := self.encoder.new_columns(context, self._fits)):
            encoder = Encoder(self.encoder.features, [*self.encoder.columns, *added])
            if encoder.width > self._problem.dim:
                self._rebuild(len(self.names), encoder.width)
            self.encoder = encoder
            for column, usual in added.items():
                self._policy.scaling.mean[encoder.columns[column]] = usual

    def _fits(self, width: int) -> bool:
        if fits_memory(len(self.names), width):
            return True
        warnings.warn(
            f"with {len(self.names):,} arms there is no memory for more than {width - 1} numbers "
            "and categories, so new ones are not told apart",
            DataWarning,
            stacklevel=2,
        )
        return False

    def _show(self, context: Context) -> None:
        self.encoder.encode(context, self._policy.scaling.mean, self._splitter.feedback.features)

    def _offer(self, arms: tuple[Arm, ...]) -> None:
        allowed = self._splitter.candidates.allowed
        allowed.fill(False)
        for arm in arms:
            allowed[self.slots[arm]] = True
        self._offered = arms
        blend = self._portfolio.blend(allowed) if self._portfolio and self._by_totals else (1, 0)
        self._splitter.own_share[0], self._splitter.rest[:] = blend

    def _new_portfolio(self) -> Portfolio:
        return Portfolio(len(self.names), clicks=self.rewards == "bernoulli")

    def _sized(self, slots: int, width: int) -> Problem:
        if width:
            return Problem("contextual", width, n_actions=slots, rewards=self.rewards)
        return Problem("armed", slots, rewards=self.rewards)

    def _rebuild(self, slots: int, width: int = 0) -> None:
        problem = self._sized(slots, width or self.encoder.width)
        policy = tracker_policy(problem, unavailable=min(len(self.removed), slots - 1))
        growth.carry_over(self._policy, policy)
        self._problem = problem
        self._install(policy)

    def _install(self, policy: TrackerPolicy) -> None:
        self._policy, self._offered = policy, None
        self._splitter = new_splitter(policy, self._problem.n_actions or 1, self.rng, self.floor)
        for bound in ("_choose", "_split", "_learn", "_learn_totals"):
            vars(self).pop(bound, None)
        self._list_available()

    def _list_available(self) -> None:
        removed = set(self.removed)
        self.available = tuple(arm for arm in self.slots if arm not in removed)
        self.is_available = frozenset(self.available)

    @lazy
    def _choose(self) -> Callable[[], tuple[int, float]]:
        return bind(self._splitter.choose)

    @lazy
    def _split(self) -> Callable[[], None]:
        return bind(self._splitter.split)

    @lazy
    def _learn(self) -> Callable[[int, float], None]:
        return bind(self._splitter.learn, 0, 0.0)

    @lazy
    def _learn_totals(self) -> Callable[[Array, Array], None]:
        return bind(self._splitter.learn_totals, np.zeros(0), np.zeros(0))
