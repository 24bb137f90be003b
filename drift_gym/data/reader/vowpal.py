"""Vowpal Wabbit's `--cb` lines, `action:cost:probability | features`, as a table of decisions."""

import array
import collections
import io
import itertools
import re

import numpy as np
import pandas as pd

from drift_gym.core import checks
from drift_gym.data.notes import note

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_LABELLED = re.compile(rf"^\s*(\d+ +)*\d+:{_NUMBER}:{_NUMBER}( +\d+)*( +'\S* *| +\S*)?\|", re.M)
_MOST_FEATURES = 200
_SAMPLE = 2**20  # characters
_ADF = "the multi-line format of --cb_adf is not read"


def is_vowpal(text: str) -> bool:
    return bool(_LABELLED.search(text[:5000]))


def read_vowpal(text: str) -> pd.DataFrame:
    """Indexed by line. The reward is minus the cost, and a feature f is the column context.f."""
    if _has_a_line_for_each_action(text):
        raise ValueError(f"its events have a line for each action, and {_ADF}")
    lines, arms = array.array("q"), array.array("q")
    rewards, chances, offers, unlabelled = array.array("d"), array.array("d"), [], 0
    features = collections.defaultdict[str, tuple["array.array[int]", "array.array[float]"]](
        lambda: (array.array("i"), array.array("f"))
    )
    for number, line in enumerate(io.StringIO(text, newline=None), start=1):
        head, *namespaces = line.rstrip("\n").split("|")
        try:
            offered, label = _label(head, has_bar=bool(namespaces))
            named = [pair for namespace in namespaces for pair in _features(namespace)]
        except ValueError as error:
            raise ValueError(
                f"line {number} is not action:cost:probability | features ({error})"
            ) from None
        if label is None:
            unlabelled += bool(line.strip())
            continue
        for name, value in named:
            features[name][0].append(len(lines))
            features[name][1].append(value)
        lines.append(number)
        arms.append(label[0])
        rewards.append(0.0 - label[1])
        chances.append(label[2])
        offers.append(offered)
    note("read Vowpal Wabbit's lines, with minus the cost as the reward")
    if unlabelled:
        note(f"left out {unlabelled:,} lines that have no cost")
    columns = {"arm": np.array(arms), "reward": np.array(rewards), "propensity": np.array(chances)}
    if any(offers):
        columns["arms"] = np.array(offers, object)
    common = sorted(features, key=lambda name: -len(features[name][0]))[:_MOST_FEATURES]
    if len(common) < len(features):
        note(f"kept the {len(common)} commonest of {len(features):,} features")
    checks.fits_memory(f"{len(lines):,} lines of {len(common)} features", len(lines), len(common))
    for name in sorted(common):
        columns[f"context.{name}"] = np.bincount(*features.pop(name), minlength=len(lines))
    return pd.DataFrame(columns, np.array(lines), copy=False)


def _has_a_line_for_each_action(text: str) -> bool:
    """Then a blank line ends an event, and only one of its lines has a cost."""
    runs = itertools.groupby(text[:_SAMPLE].splitlines(), lambda line: bool(line.strip()))
    costs = [[bool(_LABELLED.match(line)) for line in lines] for filled, lines in runs if filled]
    events = sum(len(block) > 1 and sum(block) == 1 for block in costs)
    return len(costs) > 1 and 2 * events > sum(map(sum, costs))


def _label(head: str, has_bar: bool) -> tuple[str, tuple[int, float, float] | None]:
    """The actions on offer, if the line lists several; and the one taken, if it has a cost."""
    words = head.split()
    if words[:1] == ["shared"]:
        raise ValueError(_ADF)
    if words and (words[-1].startswith("'") or (has_bar and head[-1] != " " and len(words) > 1)):
        words.pop()  # a tag
    actions = [word.split(":") for word in words]
    taken = [(int(a), float(cost), float(p)) for a, cost, p in filter(lambda a: a[1:], actions)]
    if len(taken) > 1:
        raise ValueError("it has a cost for more than one action")
    offered = "|".join(str(int(action[0])) for action in actions) if len(actions) > 1 else ""
    return offered, next(iter(taken), None)


def _features(namespace: str) -> list[tuple[str, float]]:
    """A name that touches the bar is the namespace's, and its value scales the features."""
    first, *words = namespace.replace("\t", " ").split(" ")
    space, _, scale = first.partition(":")
    prefix, factor, found = f"{space}^" if space else "", float(scale or 1), []
    positions = itertools.count()  # they stand in for names that are left out, as in "|f :1 :2"
    for word in filter(None, words):
        name, _, value = word.partition(":")
        try:
            amount = factor * float(value or 1)
            found.append((prefix + (name or str(next(positions))), amount))
        except ValueError:  # city:paris
            found.append((prefix + word, factor))
    return found
