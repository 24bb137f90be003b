"""The network that all arms share, and the file that holds its weights."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from drift_gym.core.compiled.jit import Array, kernel
from drift_gym.core.compiled.lanes import WIDTH, at_least, at_most, lanes, log2
from drift_gym.core.files import check_format, refuse_database, write_atomically

FORMAT = 1  # weights mean nothing apart from `policy` and `memory`, so it covers those too
GENERAL = Path(__file__).with_name("general.npz")
LARGEST_WEIGHT = 1000.0
LAYERS = "from_inputs", "from_leads", "to_trust", "to_knobs", "inputs_to_knobs"
# Biases, and then log₂ of each average's two rates: see `Memory`.
VECTORS = "hidden", "trust", "knobs", "forgetting", "level_gain"
_FIELDS = [(name, float, (WIDTH, WIDTH)) for name in LAYERS]
LAYOUT = np.dtype((np.record, _FIELDS + [(name, float, (WIDTH,)) for name in VECTORS]))
SIZE = LAYOUT.itemsize // 8
_LOG_RANGE = 6.0  # inputs are clipped to between 1/64 and 64, which training has covered


@kernel
def forward(network: Any, inputs: Array, leads: Array) -> tuple[Array, Array]:
    """log₂ of the trust in each average, and of each knob.

    The inputs also reach the knobs directly, so that a power law takes a single weight.
    """
    logs = at_least(at_most(log2(inputs), _LOG_RANGE), -_LOG_RANGE) * 0.25
    sums = _weigh(network.from_inputs, logs) + _weigh(network.from_leads, leads)
    hidden = 2.0 * softsign(lanes(network.hidden) + sums)
    trust = lanes(network.trust) + _weigh(network.to_trust, hidden)
    knobs = lanes(network.knobs) + _weigh(network.inputs_to_knobs, logs)
    return trust, knobs + _weigh(network.to_knobs, hidden)


@kernel
def softsign(values: Array) -> Array:
    return values / (1.0 + abs(values))


@kernel
def _weigh(layer: Array, values: Array) -> Array:
    sums = lanes(layer[0]) * values[0]
    for i in range(1, WIDTH):
        sums = sums + lanes(layer[i]) * values[i]
    return sums


def write_weights(weights: Array, path: str | os.PathLike[str], world: str = "{}") -> None:
    """`world` describes what they were trained on, as JSON."""
    content = io.BytesIO()
    np.savez(content, format=FORMAT, weights=weights, world=world)
    write_atomically(Path(path).expanduser(), content.getvalue())


def read_weights(path: str | os.PathLike[str]) -> Array:
    return read_with_world(path)[0]


def read_with_world(path: str | os.PathLike[str]) -> tuple[Array, str]:
    refuse_database(path := Path(path).expanduser())
    refusal = f"{path} is not a whole file of weights, as drift_gym.train writes them"
    if not path.is_file():
        raise ValueError(f"there is no file of weights at {path}")
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
            stored = dict(archive)
        version = None if "header" in stored else stored["format"].item()
    except Exception as error:  # damage takes many forms
        raise ValueError(f"{refusal} ({type(error).__name__})") from None
    if "header" in stored:
        raise ValueError(f"{path} is a saved agent, and not weights; open it with agents.load")
    check_format(path, version, FORMAT)
    if not are_weights(stored.get("weights")):
        raise ValueError(refusal)
    return stored["weights"], str(stored.get("world", "{}"))


def are_weights(given: object) -> bool:
    fits = isinstance(given, np.ndarray) and given.shape == (SIZE,) and given.dtype.kind == "f"
    return fits and bool(np.abs(np.asarray(given)).max() <= LARGEST_WEIGHT)
