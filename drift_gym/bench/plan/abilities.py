"""The worlds of the report card. Each differs from an easy, still world in one way.

A world is first a few rows of arms' means. Every seed shuffles the arms. The other families play
the same rows: as pairs of items, as θ, or as each arm's θ along one direction.
"""

from typing import NamedTuple

import numpy as np

from drift_gym.bench.plan.options import Options
from drift_gym.core.checks import Array
from drift_gym.core.problem import FAMILY_IDS, FEATURE_FAMILIES, NOISE
from drift_gym.envs.base.features import RADIUS

HORIZON = 4000


class Ability(NamedTuple):
    task: str  # completes "It has to ..."
    hint: str
    begins: float = 0.0  # the share of the horizon from which regret counts


ABILITIES = {
    "still": Ability(
        "settle on the best action when nothing changes",
        "It may explore too much, forget too soon, or stay with its first choice.",
    ),
    "abrupt": Ability(
        "leave the best action when that suddenly turns bad",
        "It may remember old rewards for too long.",
        0.45,
    ),
    "gradual": Ability(
        "leave the best action as that slowly fades",
        "It may remember for too long, or forget only after a jump.",
        0.5,
    ),
    "unseen": Ability(
        "notice that an action which it has dropped has become the best",
        "It may stop trying the actions that once looked worse.",
        0.27,  # no multiple of a usual window, which would try every arm again just then
    ),
    "noise": Ability(
        "find the best action when rewards are much noisier",
        "It may trust too few rewards, or not adapt to `problem.noise`.",
    ),
    "scale": Ability(
        "play the same world in other units",
        "It may assume rewards from 0 to 1, or have a constant that depends on the unit.",
    ),
    "size": Ability(
        "find the best among many more actions or features",
        "It may spend too long on each of them, or never reach some.",
    ),
    "delay": Ability(
        "learn from rewards that come late",
        "It may credit a reward to its latest action, or repeat one while it waits.",
    ),
}
_STILL = [0.7, 0.6, 0.5, 0.4, 0.3]
# Only the best arm moves, so its own rewards show the change, and no exploring is needed.
_FALL = [[0.8, 0.5, 0.25, 0.25, 0.25], [0.15, 0.5, 0.25, 0.25, 0.25]]
_FLIP = [[0.7, 0.5, 0.5, 0.5, 0.3], [0.3, 0.5, 0.5, 0.5, 0.7]]  # for vectors: θ becomes -θ
# It moves so little beside the noise that no stretch of rewards looks like a jump.
_FADE = [[0.6, 0.5, 0.4, 0.4, 0.35], [0.4, 0.5, 0.4, 0.4, 0.35]]
# An arm rises so far that a few rewards outweigh its past, and no forgetting is needed.
_RISE = [[0.35, 0.25, 0.25, 0.25, 0.15], [0.35, 0.85, 0.25, 0.25, 0.15]]
_SIZES = 20, 60
_DIRECTION = np.array([2, -2, 1]) / 3  # of the contexts that matter
_OFFERED = 10  # feature vectors in a round, at least


def scenario_tables(family: str) -> list[Options]:
    """As an experiment file would have them. A name is the family, the ability and the variant."""

    def world(rows: list[list[float]], **drift: object) -> Options:
        return _world(family, np.array(rows), drift)

    has_vectors = family in ("linear", "glm")
    still, unseen = world([_STILL]), world(_RISE, at=[0, ABILITIES["unseen"].begins])
    if has_vectors:  # among new random actions, every direction gets played
        unseen |= {"actions": np.eye(len(_STILL)).tolist(), "n_actions": len(_STILL)}
        unseen |= {"noise": 2 * NOISE} if family == "linear" else {}  # as its θ is stretched
    elif family == "contextual":
        # The arm that rises lies amid the others, so no context favours it.
        around = [0.3, 0, -0.3, 0, 0, 0.3, 0, -0.3]
        unseen["drift"]["values"], unseen["dim"] = [[0, 0, *around], [0.7, 0.7, *around]], 2
    abrupt = world(_FLIP if has_vectors else _FALL, at=[0, ABILITIES["abrupt"].begins])
    worlds = {
        "still": still,
        "abrupt": abrupt | {"horizon": 3 * HORIZON},  # to tell a long memory from an endless one
        "gradual": world(_FALL if family in FEATURE_FAMILIES else _FADE, at=[0, 1], smooth=True),
        "unseen": unseen,
        **{f"noise, {name}": found for name, found in _noisier(family, still).items()},
        **{f"scale, {name}": found for name, found in _in_other_units(family, still).items()},
        **{f"size, {n}": world([_STILL + _STILL[-1:] * (n - len(_STILL))]) for n in _SIZES},
    }
    tables: list[Options] = [{"name": name, "options": options} for name, options in worlds.items()]
    tables.append({"name": "delay, 100 rounds", "options": still, "delay": 100})
    tables.append({"name": "delay, batches of 100", "options": still, "batch": 100})
    return [t | {"name": f"{family} {t['name']}", "env": FAMILY_IDS[family]} for t in tables]


def _world(family: str, means: Array, drift: Options) -> Options:
    options: Options = {"horizon": HORIZON}
    centred = means - means[0].mean()
    theta = centred / np.linalg.norm(centred, axis=1).max()
    if family == "combinatorial":
        means, options = means.repeat(2, axis=1), options | {"size": 2, "rewards": "gaussian"}
    elif family == "contextual":
        means = np.kron(centred / np.abs(centred).max(), _DIRECTION)
        options |= {"dim": len(_DIRECTION), "n_arms": centred.shape[1]}
    elif family != "armed":
        means = theta * (RADIUS["logistic"] if family == "glm" else 1.0)
        options |= {"actions": "fresh", "n_actions": max(theta.shape[1], _OFFERED)}
    return options | {"drift": {"values": means.round(4).tolist(), "shuffle": True, **drift}}


def _noisier(family: str, still: Options) -> dict[str, Options]:
    if family == "glm":  # its noise is fixed, so the signal shrinks
        return {"a weak signal": _changed(still, factor=0.25)}
    if family in ("linear", "contextual"):
        return {"Gaussian": still | {"noise": 2}, "outliers": still | _outliers(1)}
    return {"clicks": still | {"rewards": "bernoulli"}, "outliers": still | _outliers(0.5)}


def _outliers(noise: float) -> Options:
    return {"rewards": "heavy_tailed", "noise": noise}


def _in_other_units(family: str, still: Options) -> dict[str, Options]:
    found = {}
    for unit in (1000, 0.001) if family != "glm" else ():  # its rewards have no unit
        found[f"rewards times {unit}"] = _changed(still, factor=unit) | {"noise": NOISE * unit}
    if family in ("armed", "combinatorial"):
        found["as costs"] = _changed(still, shift=-1)
    if family in ("linear", "glm"):
        sets = np.random.default_rng(0).standard_normal((HORIZON, _OFFERED, len(_STILL)))
        sets = (sets / np.linalg.norm(sets, axis=2, keepdims=True)).round(4)
        for unit in (100, 0.01) if family == "glm" else ():
            found[f"features times {unit}"] = _changed(still, 1 / unit) | {"actions": unit * sets}
    if family == "linear":  # a constant feature takes 5 off every reward
        drift = {"values": [[*still["drift"]["values"][0], -5]]}
        found["as costs"] = still | {"actions": np.insert(sets, len(_STILL), 1, 2), "drift": drift}
    return found


def _changed(options: Options, factor: float = 1.0, shift: float = 0.0) -> Options:
    values = factor * np.array(options["drift"]["values"]) + shift
    return options | {"drift": options["drift"] | {"values": values.round(8).tolist()}}
