"""One filter's forecasts for the actions on offer.

Each is measured from an *anchor*, which is what was played lately. So whatever all actions share
cancels, and the uncertainty is on the action whose reward would dispel it.
"""

from typing import NamedTuple, Protocol

from agents.engine import Candidates, Saved, State
from agents.engine.algebra import variance
from agents.tracker.kalman import Filters
from agents.tracker.scaling import Scaling
from drift_gym.core.compiled.jit import Array, struct


class Forecast(Protocol):
    def prepare(self, out: Candidates) -> None:
        """Scale the features on offer."""

    def predict(self, filters: Filters, m: int, out: Candidates) -> float:
        """Returns the anchor's mean. `scores` get the gaps to it, and `spreads` their variances."""

    def note(self, action: int, features: Array) -> int:
        """This was played. Returns the arm whose blocks its reward concerns."""

    def survey(self, filters: Filters, m: int, share: float) -> float:
        """The variance among the actions' means in filter m. `share` weighs the present."""

    def saved(self) -> State: ...


@struct
class ByArm(NamedTuple):
    """Each item or arm has its own blocks: one coefficient, or a context's."""

    scaling: Scaling
    anchor: Array
    usual: Array  # each arm's mean in the long run

    def prepare(self, out: Candidates) -> None:
        self.scaling.encode(out.features[:, 0])

    def predict(self, filters: Filters, m: int, out: Candidates) -> float:
        anchor, _, anchor_loading = self.moments(filters, self.anchor[0], m)
        for arm in range(len(out.scores)):
            mean, own, loading = self.moments(filters, arm, m)
            out.scores[arm], out.spreads[arm] = mean - anchor, own + (loading - anchor_loading) ** 2
        return anchor

    def moments(self, filters: Filters, arm: int, m: int) -> tuple[float, float, float]:
        """An arm's mean in filter m, its own variance, and its loading on the common factor."""
        x, mean, own, loading = self.scaling.x, 0.0, 0.0, 0.0
        for g in range(len(x)):
            block = arm * len(x) + g
            for i in range(filters.size):
                mean += x[g, i] * filters.mean[block, i, m]
                loading += x[g, i] * filters.loading[block, i, m]
                own += x[g, i] ** 2 * filters.covariance[block, i, i, m]
                for j in range(i):
                    own += 2 * x[g, i] * x[g, j] * filters.covariance[block, i, j, m]
        return min(max(mean, -filters.limit), filters.limit), own, loading

    def note(self, action: int, features: Array) -> int:
        self.anchor[0] = action
        return action

    def survey(self, filters: Filters, m: int, share: float) -> float:
        average = squares = 0.0
        lowest = highest = self.usual[0]
        for arm in range(len(self.usual)):
            mean = self.moments(filters, arm, m)[0]
            change = mean - average  # Welford's method
            average += change / (arm + 1)
            squares += change * (mean - average)
            self.usual[arm] += share * (mean - self.usual[arm])
            lowest, highest = min(lowest, self.usual[arm]), max(highest, self.usual[arm])
        # Sizes are measured from the lowest arm, so that the rewards' offset does not matter.
        for arm in range(len(self.usual) if filters.size == 1 and highest > lowest else 0):
            filters.sizes[arm] = (self.usual[arm] - lowest) / (highest - lowest)
        return squares / len(self.usual)

    def saved(self) -> State:
        return {"anchor": Saved(self.anchor, 0, len(self.usual) - 1), "usual": Saved(self.usual)}


@struct
class ByFeatures(NamedTuple):
    """All actions share one set of coefficients."""

    scaling: Scaling
    anchor: Array  # a recent average of the features that were played
    played: Array  # how many it is of
    latest_spread: Array  # only a choice shows what was on offer
    recent: float

    def prepare(self, out: Candidates) -> None:
        anchor = self.anchor if self.played[0] else self.scaling.mean
        self.scaling.encode(anchor)
        for i in range(len(anchor)):
            for k in range(len(out.scores)):
                out.work[i, k] = (out.features[i, k] - anchor[i]) * self.scaling.factor[i]

    def predict(self, filters: Filters, m: int, out: Candidates) -> float:
        x, z, width, anchor = self.scaling.x, out.work, filters.size - 1, 0.0
        for g in range(len(x)):
            for i in range(filters.size):
                anchor += x[g, i] * filters.mean[g, i, m]
        out.scores.fill(0.0)
        out.spreads.fill(0.0)
        for i in range(len(z)):
            g, r = i // width, 1 + i % width
            theta, loading = filters.mean[g, r, m], filters.loading[g]
            for k in range(len(out.scores)):
                out.scores[k] += theta * z[i, k]
            for s in range(1, r + 1):
                entry = filters.covariance[g, r, s, m] + loading[r, m] * loading[s, m]
                entry, left, right = entry if s == r else 2 * entry, z[i], z[i - r + s]
                for k in range(len(out.scores)):
                    out.spreads[k] += entry * left[k] * right[k]
        self.latest_spread[0] = variance(out.scores)
        return anchor

    def note(self, action: int, features: Array) -> int:
        self.played[0] = min(self.played[0] + 1, self.recent)
        for i in range(len(features)):
            self.anchor[i] += (features[i] - self.anchor[i]) / self.played[0]
        return 0

    def survey(self, filters: Filters, m: int, share: float) -> float:
        return self.latest_spread[0]

    def saved(self) -> State:
        return {
            "anchor": Saved(self.anchor),
            "played": Saved(self.played, 0),
            "latest_spread": Saved(self.latest_spread, 0),
        }
