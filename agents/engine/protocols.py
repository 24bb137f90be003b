"""How an agent's compiled parts fit together. Each is a `@struct`."""

from typing import Protocol, TypeVar

from agents.engine.candidates import Candidates
from agents.engine.feedback import Feedback
from agents.engine.saved import State
from drift_gym.core.checks import Array

ALL = -1  # in place of an arm


class Policy(Protocol):
    """A whole algorithm. Most are a `Learner`: a model, a way to forget and a way to explore."""

    def score(self, candidates: Candidates) -> None:
        """Fill in `candidates.scores`. The highest is played."""

    def learn(self, feedback: Feedback) -> None: ...

    def saved(self) -> State: ...


class Restartable(Policy, Protocol):
    def forget(self, arm: int) -> None:
        """Only kl-UCB can forget a single arm. Any other policy is only asked for `ALL`."""


class Estimator(Protocol):
    """An estimate of each action's expected reward."""

    @property
    def theta(self) -> Array: ...

    def add(self, feedback: Feedback, weight: float) -> bool:
        """A weight of -1 takes an observation out again. False if precision was lost."""

    def predict(self, candidates: Candidates) -> None:
        """Set the scores to the means. A `Model` also sets the widths."""

    def saved(self) -> State: ...


class Model(Estimator, Protocol):
    """An estimate that knows how uncertain it is."""

    def refit(self) -> None:
        """Called once a round, after the forgetting has added and removed what it wants."""

    def sample(self, candidates: Candidates, scale: float) -> None:
        """Set the scores to the means under one draw from the posterior."""

    def observations(self) -> float:
        """How many it rests on: their total weight, or for D-LinUCB the total of the squares."""


class Clearable(Model, Protocol):
    def clear(self) -> None: ...


class Discountable(Model, Protocol):
    def decay(self, factor: float) -> None:
        """Multiply the weight of every observation so far."""


M_contra = TypeVar("M_contra", bound=Model, contravariant=True)


class Forgetting(Protocol[M_contra]):
    """Decides which observations a model holds."""

    def absorb(self, model: M_contra, feedback: Feedback) -> None: ...

    def saved(self) -> State: ...


class Exploration(Protocol):
    """Turns a model's estimate and uncertainty into scores."""

    def score(self, model: Model, candidates: Candidates) -> None: ...
