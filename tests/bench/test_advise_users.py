"""Logs in which a user has many rows."""

import re

import numpy as np
import pandas as pd
import pytest

import drift_gym
from drift_gym.advice.users import _variances

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
USERS, VISITS = 1000, 16
ALIKE = 1 / 6  # the correlation of two clicks whose chance comes from Beta(0.5, 4.5)
UNLUCKY = 13  # a seed whose arms differ by chance


def visits(seed, lift=0.0, by_user=True):
    rng = np.random.default_rng(seed)
    user = rng.permutation(np.arange(USERS).repeat(VISITS))
    arm = user % 2 if by_user else rng.integers(2, size=len(user))
    clicked = rng.random(len(user)) < rng.beta(0.5, 4.5, USERS)[user] + lift * arm
    day = np.arange(len(user)) * 14 // len(user)
    return pd.DataFrame({"day": day, "user_id": user, "variant": arm, "clicked": clicked})


def design_effect(advice):
    found = re.search(r"counted every ([\d.]+) as one", " ".join(advice.notes))
    return float(found[1]) if found else 1.0


@pytest.mark.parametrize("title", ["user_id", "Visitor", "customerId", "user_pseudo_id", "ID"])
def test_the_design_effect_is_that_of_kishs_formula(title):
    advice = drift_gym.advise(visits(0).rename(columns={"user_id": title}), seeds=2)
    assert design_effect(advice) == pytest.approx(1 + (VISITS - 1) * ALIKE, rel=0.15)


@pytest.mark.parametrize("reward", ["clicked", "revenue"])
def test_users_who_differ_make_no_winner(reward):
    log = visits(UNLUCKY)
    log[reward] = log.pop("clicked") * (1 if reward == "clicked" else 9.5)
    assert drift_gym.advise(log.drop(columns="user_id"), seeds=2).verdict == "steady"
    assert drift_gym.advise(log, seeds=2).verdict == "no difference"


def test_a_user_column_can_be_named():
    log = visits(UNLUCKY).rename(columns={"user_id": "who"})
    assert drift_gym.advise(log, columns={"user": "who"}, seeds=2).verdict == "no difference"
    with pytest.raises(ValueError, match="no column 'whom'"):
        drift_gym.advise(log, columns={"user": "whom"})


def test_one_row_of_totals_for_each_user_says_as_little_as_their_events():
    events = visits(UNLUCKY)
    totals = events.groupby(["user_id", "variant"])["clicked"].agg(clicks="sum", views="size")
    of_totals, of_events = (drift_gym.advise(x, seeds=2) for x in (totals.reset_index(), events))
    assert of_totals.verdict == "no difference"
    assert design_effect(of_totals) == pytest.approx(design_effect(of_events), abs=0.11)


def test_a_few_named_users_are_not_segments():
    log = visits(0)
    log["user_id"] = ("u" + log["user_id"].astype(str)).where(log["user_id"] < 100)
    assert not any("summed" in note for note in drift_gym.advise(log, seeds=2).notes)


def test_a_real_winner_still_shows():
    assert drift_gym.advise(visits(0, lift=0.06), seeds=2).weights["1"] == 1


def test_users_who_see_every_arm_cost_no_evidence():
    assert design_effect(drift_gym.advise(visits(0, by_user=False), seeds=2)) == 1


def test_kinds_of_user_are_not_users():
    log = visits(0)
    keen = log["clicked"].groupby(log.pop("user_id")).transform("sum") > 2
    log["user"] = 2 * log["variant"] + keen
    assert design_effect(drift_gym.advise(log, seeds=2)) == 1


def test_rows_with_no_user_count_as_independent():
    log = visits(0)
    log["user_id"] = log["user_id"].where(log["user_id"] < USERS / 2)
    expected = 1 + (VISITS - 1) * ALIKE / 2
    assert design_effect(drift_gym.advise(log, seeds=2)) == pytest.approx(expected, rel=0.15)


def test_the_variances_match_a_sum_over_users():
    rng = np.random.default_rng(0)
    arm, user, count = rng.integers([0, 0, 1], [3, 12, 5], (40, 3)).T
    rows = pd.DataFrame({"arm": arm, "user": user, "count": count, "residual": rng.normal(size=40)})
    for k, found in enumerate(_variances(rows)):
        weights = np.where(arm == k, 1 / count[arm == k].sum(), -1 / count[arm != k].sum())
        assert found == pytest.approx((np.bincount(user, weights * rows["residual"]) ** 2).sum())
