"""The report card."""

import functools
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import make, thetas
from planted import DEFECTS, Planted

import drift_gym
from drift_gym.bench.plan.abilities import scenario_tables
from drift_gym.core.problem import FAMILIES

QUIET = {"jobs": 1, "progress": False}


@functools.cache
def card_of(defect):
    return drift_gym.diagnose(functools.partial(Planted, defect=defect), seeds=6, **QUIET)


@pytest.mark.slow
@pytest.mark.parametrize(("defect", "ability"), DEFECTS.items())
def test_a_defect_lowers_its_own_score_at_least_twice_as_much_as_any_other(defect, ability):
    sound, card = card_of(None).scores, card_of(defect)
    falls = {name: sound[name] - score for name, score in card.scores.items()}
    assert card.weakest == max(falls, key=falls.get) == ability
    own = falls.pop(ability)
    if defect == "never forgets":  # that is a fault in any drift
        del falls["gradual"]
    assert own > 0.25 and max(falls.values()) < own / 2


def test_the_scores_are_what_the_regrets_imply():
    card = drift_gym.diagnose("ts", **QUIET)
    curves = drift_gym.run_experiment("card", only="armed *", **QUIET).curves()
    means = curves.groupby(["scenario", "agent", "round"]).regret.mean()

    def skill(world, after=None):
        own, random = (means[f"armed {world}", row] for row in ("ts", "random play"))
        return 1 - (own.iloc[-1] - own.get(after, 0)) / (random.iloc[-1] - random.get(after, 0))

    assert card.scores["still"] == pytest.approx(skill("still"))
    assert card.scores["unseen"] == pytest.approx(skill("unseen", 1080) / skill("still", 1080))
    sizes = (skill("size, 20") + skill("size, 60")) / 2
    assert card.scores["size"] == pytest.approx(sizes / skill("still"))
    assert skill("abrupt", 5400) < 0 == card.scores["abrupt"]
    assert list(card.references) == ["tracker", "learned-ucb", "eps-greedy"]


@pytest.mark.parametrize("family", FAMILIES)
def test_random_play_has_no_ability_and_tracker_has_all(family):
    card = drift_gym.diagnose("random", family, seeds=4, **QUIET)
    assert max(card.scores.values()) < 0.06 and min(card.references["tracker"].values()) > 0.6


def test_every_seed_shuffles_whole_arms():
    [still] = [t["options"] for t in scenario_tables("contextual") if t["name"].endswith("still")]
    env = make("Contextual", **still | {"horizon": 1})
    rows = [thetas(env, seed)[0] for seed in range(6)]
    given = np.reshape(still["drift"]["values"], (5, 3))
    assert all(sorted(each.tolist()) == sorted(given.tolist()) for each in rows)
    assert len({each.tobytes() for each in rows}) > 3


def test_a_world_where_it_raises_scores_0_and_says_why():
    class Strict(Planted):
        takes_late_rewards = False

        def update(self, obs, arm, reward, info=None):
            if abs(reward) > 100:
                raise OverflowError("too <large>")
            super().update(obs, arm, reward)

    card = drift_gym.diagnose(Strict, seeds=1, out="card", **QUIET)
    assert card.scores["delay"] == 0 and card.scores["scale"] == pytest.approx(2 / 3, abs=0.01)
    assert "OverflowError: too <large>" in " ".join(
        str(card).split()
    ) and "run_experiment('card'" in str(card)
    page = Path("card/card.html").read_text()
    assert "too &lt;large&gt;" in page and "takes no delay" in page and "data:image/png" in page


def test_an_agent_that_cannot_play_gets_its_error_and_no_card():
    class Broken(Planted):
        families = ("linear",)

        def act(self, obs):
            raise KeyError("oops")

    with pytest.raises(drift_gym.AgentError, match=r"(?s)on linear still.*oops"):
        drift_gym.diagnose(Broken, seeds=1, **QUIET)
    with pytest.raises(ValueError, match="does not serve the family glm"):
        drift_gym.diagnose(Broken, "glm")
    with pytest.raises(ValueError, match="must be one agent, got 2"):
        drift_gym.diagnose(["ts", "ucb"])


@pytest.mark.parametrize("agent", ["ts", "ucb"])
def test_the_cards_command_shows_the_weakness(cli, agent):
    status, out, _ = cli("diagnose", agent, "--seeds 2 --jobs 1")
    assert status == 0 and max(map(len, out.splitlines())) <= 80
    [command] = [line for line in out.splitlines() if "drift-gym run" in line]
    _, out, _ = cli(*map(Path, shlex.split(command)[1:]), "--seeds 2 --jobs 1 --json")
    regrets = {row["agent"]: row["regret"] for row in json.loads(out)["results"]}
    assert "armed abrupt" in command and regrets[agent] > 3 * regrets["tracker"]
