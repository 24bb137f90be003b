"""What pickles of release 0.1.0 name: its agents, and its structs as tuples for `snapshot`."""

import collections
import functools
import importlib

_FIELDS = {
    "Exp2": "actions design log_weights chances age gram root theta eta gamma period reach",
    "Exp3": "weights chances age gamma alpha period low high",
    "Detector": "counts sums splits n_splits clock variance horizon",
    "Scatter": "unused",
    "StepAverages": "theta counts step",
    "StepGradient": "theta link step reach",
    "PriceTests": "prices tested demands heard awaited clock",
    "Averages": "counts sums theta widths offset binary",
    "Table": "features counts sums cursor fixed",
    "GLM": "table free theta gram inverse root basis terms system move link window "
    "penalty gram_floor radius reach",
    "Learner": "model forgetting exploring",
    "Window": "rows cursor",
    "Keep": "weight",
    "Discount": "factor",
    "Restart": "period age",
    "Optimism": "beta",
    "GrowingOptimism": "base noise confidence growth",
    "Sampling": "scale",
    "Epsilon": "epsilon",
    "Board": "features allowed scores widths work rng ceiling",
    "Chooser": "policy board row samples reads_features feature_limit",
    "SetChooser": "policy board row solver",
    "Ridge": "inverse moments theta seen gain root penalty",
    "DiscountedRidge": "gram squared inverse sandwich moments theta seen gain root penalty",
    "ArmTracker": "judge motions filters last_round played jumps jumps_applied present "
    "last_level own_noise crowd optimism",
    "Judge": "bank mean variance gain shrink jump scores noise squares watch tally link",
    "LinearTracker": "judge state covariance staleness theta spread intercept x projected stale_x "
    "doubts variety reach",
}


@functools.cache
def __getattr__(name: str) -> object:
    if name in _FIELDS:
        return collections.namedtuple(name, _FIELDS[name])
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(importlib.import_module("agents"), name)
