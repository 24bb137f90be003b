import numpy as np
import pytest
from helpers import make
from scipy import stats


def rewards(name, kind, **options):
    env = make(name, drift=np.tile([0.5, 2.0], (20_000, 1)), rewards=kind, **options)
    env.reset(seed=0)
    steps = [env.step(0 if name == "Armed" else np.array([1.0, 0])) for _ in range(20_000)]
    assert steps[-1][4]["cumulative_regret"] == 1.5 * 20_000
    return np.array([step[1] for step in steps])


both = pytest.mark.parametrize(("name", "options"), [("Armed", {}), ("Combinatorial", {"size": 1})])


@both
def test_revenue_is_a_rare_lognormal_purchase_with_the_stated_mean(name, options):
    paid = rewards(name, {"kind": "revenue", "rate": 0.2, "spread": 0.8}, **options)
    # The best mean of 2 sells to 20%, so a basket averages 10, and a mean of 0.5 sells to 5%.
    assert stats.binomtest(np.count_nonzero(paid), len(paid), 0.05).pvalue > 0.01
    assert (
        stats.kstest(paid[paid > 0], stats.lognorm(0.8, scale=10 * np.exp(-0.32)).cdf).pvalue > 0.01
    )


@both
def test_heavy_tails_are_students_with_the_stated_deviation(name, options):
    paid = rewards(name, {"kind": "heavy_tailed", "df": 4}, noise=3, **options)
    assert stats.kstest(paid, stats.t(4, 0.5, 3 / np.sqrt(2)).cdf).pvalue > 0.01


def test_a_glm_takes_the_rewards_that_suit_its_link():
    def paid(**options):
        env = make("GLM", horizon=5, **options)
        env.reset(seed=0)
        return env.step(0)[1]

    assert paid(rewards="bernoulli") == paid()
    assert paid(link="identity", rewards="gaussian") == paid(link="identity")
    assert paid(link="identity", rewards={"kind": "heavy_tailed"}) != paid(link="identity")
    with pytest.raises(ValueError, match="with link='logistic', rewards must be bernoulli"):
        paid(rewards="gaussian")
