"""Reading what an agent shows of itself while it plays: its `estimate` and its `diagnostics`."""

import numbers
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from drift_gym.bench.analysis.records import GREEDY
from drift_gym.bench.plan.env_testbed import EnvTestbed
from drift_gym.core.checks import Array
from drift_gym.core.feasible import best_rows
from drift_gym.core.interfaces import Action
from drift_gym.core.problem import FEATURE_FAMILIES

_TIE_BREAK = 1e-9  # of the largest estimate


class Probe:
    """It tells the agent nothing. A part that cannot be read is left out, and the run goes on.

    Attributes:
        note: why a part was left out.
        seconds: the time spent here, which is not the agent's.
    """

    def __init__(self, agent: object, testbed: EnvTestbed) -> None:
        self._agent, self._testbed = agent, testbed
        self._readable = {"diagnostics", *["estimate"] * testbed.tape_applies}
        self._is_property = hasattr(type(agent), "estimate")
        self._gain: float | None = None  # of the greedy choices over the real ones, so far
        self._rows: list[dict[str, float]] = []  # one for each checkpoint
        self.note, self.seconds = "", 0.0

    def after_act(self, round: int, action: Action) -> None:
        if self._is_property or hasattr(self._agent, "estimate"):  # a quick way out for the others
            self._read("estimate", self._compare, round, action)

    def at_checkpoint(self, regret: float) -> None:
        self._rows.append({GREEDY: regret - (self._gain or 0.0)})
        self._read("diagnostics", self._record)

    def curves(self) -> dict[str, Array]:
        names = dict.fromkeys(name for row in self._rows for name in row)
        if self._gain is None or "estimate" not in self._readable:
            del names[GREEDY]
        return {name: np.array([row.get(name, np.nan) for row in self._rows]) for name in names}

    def _read(self, name: str, use: Callable[..., None], *arguments: object) -> None:
        if name not in self._readable:
            return
        began = time.perf_counter()
        try:
            default = () if hasattr(type(self._agent), name) else (None,)  # or it would hide a typo
            if callable(value := getattr(self._agent, name, *default)):
                raise TypeError("make it a property; a method might change the agent")
            if value is not None:
                use(value, *arguments)
        except Exception as error:
            self._readable.remove(name)
            self.note += f"its `{name}` cannot be read ({type(error).__name__}: {error}). "
        self.seconds += time.perf_counter() - began

    def _record(self, offered: Mapping[object, Any]) -> None:
        found = {str(k): v for k, v in offered.items() if isinstance(v, numbers.Real | np.bool_)}
        self._rows[-1] = {name: float(value) for name, value in found.items()} | self._rows[-1]
        for name in offered:
            text = f"its diagnostic {name!r} is left out, since it is not one number. "
            if str(name) not in found and text not in self.note:
                self.note += text

    def _compare(self, estimate: Any, round: int, action: Any) -> None:
        """Where the estimate leaves a tie, the greedy choice is the agent's own."""
        tape, problem = self._testbed.env.tape, self._testbed.problem
        chunk, row = tape.chunk, round % tape.rows
        has_contexts = problem.family == "contextual"
        shape = (problem.n_actions, problem.dim) if has_contexts else (problem.dim,)
        if np.shape(estimate) != shape:
            raise ValueError(f"it must have the shape {shape}")
        scores, means = np.asarray(estimate, float), chunk.means[row]
        if self._gain is None and np.isnan(scores).all():
            return
        if problem.family in FEATURE_FAMILIES:
            scores = scores @ chunk.obs[row] if has_contexts else chunk.obs[row] @ scores
        if problem.feasible_set is not None:
            scores = np.nan_to_num(scores)
            scores = scores / (np.abs(scores).max() or 1.0) + _TIE_BREAK * np.asarray(action)
            masks = None if chunk.masks is None else chunk.masks[[row, row]]
            greedy, chosen = best_rows(problem.feasible_set, np.array([scores, action]), masks)
            gain = (greedy - chosen) @ means
        else:
            scores = np.fmax(scores, -np.inf)  # NaN says that nothing is known
            if chunk.masks is not None:
                scores[~chunk.masks[row]] = -np.inf
            best = scores.argmax()
            gain = means[best] - means[action] if scores[best] > scores[action] else 0.0
        self._gain = (self._gain or 0.0) + float(gain)
