"""Learning from a period's totals by arm: one long step of drift, and then each arm's average."""

from agents.tracker.policy import TrackerPolicy
from drift_gym.core.compiled.jit import Array, kernel

# A period counts as at most so many rounds of drift. Otherwise heavy traffic would make even the
# bank's slowest drift too fast. The averages keep their full precision.
_LONGEST = 2000.0


@kernel
def learn_totals(policy: TrackerPolicy, totals: Array, counts: Array, context: Array) -> None:
    """`context` is a column, and is empty for plain arms."""
    clock, scaling, x, seen = policy.clock, policy.scaling, policy.scaling.x, policy.evidence
    if len(context):
        scaling.observe(context)
        scaling.adjust(policy.filters, policy.likelihood.widest)
        scaling.encode(context[:, 0])
    traffic, busiest = 0.0, 0
    for arm in range(len(counts)):
        traffic, busiest = traffic + counts[arm], arm if counts[arm] > counts[busiest] else busiest
    rounds = min(max(traffic // 1, 1.0), _LONGEST)
    clock.rounds[0] += rounds
    # Whoever sends totals does not get each reward before the next choice.
    clock.lag[0] = max(rounds, policy.c.late)
    if clock.rounds[0] > rounds:
        policy.pass_time(rounds, policy.doubt.noise[0])
    for arm in range(len(counts)):
        if counts[arm]:
            policy.filters.forecast(arm * len(x), x)
            policy.likelihood.weigh_average(totals[arm] / counts[arm], counts[arm], arm, seen)
            policy.absorb(arm)
    policy.forecast.note(busiest, context[:, 0])
