"""A release of Numba may change its private classes. The results must stay the same."""

import warnings
from typing import NamedTuple

import numpy as np
import pytest
from helpers import python
from numba.core.errors import TypingError

from drift_gym.core.compiled import fallback
from drift_gym.core.compiled.jit import call, struct

PLAY = """
import agents, drift_gym
agent = agents.SWUCB(drift_gym.Problem("armed", 2), window=3)
for reward in range(9):
    agent.update(None, agent.act(None), reward % 4)
world = {"horizon": 200}
results = drift_gym.evaluate("DriftingArmed-v0", "ucb", seeds=1, env_kwargs=world, progress=False)
print(agent.estimate, results.final_regret["ucb"])
"""
CHANGES = {
    "a class is gone": (
        "import numba.core.ccallback  # Numba's own last use of it\n"
        "del numba.core.caching.NullCache"
    ),
    "a method of the cache is gone": (
        "from numba.core.compiler import CompileResult; del CompileResult._reduce"
    ),
    "a method of the compiler takes other arguments": (
        "from drift_gym.core.compiled import internals\n"
        "internals._InnerLibrary._optimize_final_module = lambda self, new: None"
    ),
    "arrays have grown": (
        "from drift_gym.core.compiled import structs; structs._words = lambda value: 0"
    ),
}


@pytest.fixture(scope="module")
def usual():
    done = python(PLAY)
    assert done.stdout and not done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_it_warns_once_and_gives_the_same_results(change, usual, tmp_path):
    done = python(CHANGES[change] + PLAY, NUMBA_CACHE_DIR=str(tmp_path))
    assert done.stdout == usual, done.stderr
    assert done.stderr.count("shortcuts do not work with Numba") == 1


@struct
class Faulty(NamedTuple):
    values: np.ndarray

    def total(self):
        return self.no_such_field


def test_a_fault_in_the_compiled_code_is_not_blamed_on_numba():
    with warnings.catch_warnings(action="error"), pytest.raises(TypingError, match="no_such_field"):
        call(lambda faulty: faulty.total(), Faulty(np.zeros(1)))
    assert fallback.internals.enabled
