"""The paper's template: a model, a way to forget, and a way to explore."""

from typing import Any, Generic, NamedTuple, TypeVar

from agents.engine.candidates import Candidates
from agents.engine.feedback import Feedback
from agents.engine.protocols import Exploration, Forgetting, Model
from agents.engine.saved import State, within
from drift_gym.core.compiled.jit import struct

M = TypeVar("M", bound=Model)


@struct
class Learner(NamedTuple, Generic[M]):
    model: M
    forgetting: Forgetting[M]
    exploration: Exploration

    def score(self, candidates: Candidates) -> None:
        self.exploration.score(self.model, candidates)

    def learn(self, feedback: Feedback) -> None:
        self.forgetting.absorb(self.model, feedback)
        self.model.refit()

    def forget(self, arm: int) -> None:
        """Everything, whatever the arm. For a `Clearable` model, in a `Window` or kept."""
        parts: Any = self
        parts.forgetting.clear(parts.model)
        self.model.refit()

    def saved(self) -> State:
        return within("model", self.model.saved()) | within("forgetting", self.forgetting.saved())
