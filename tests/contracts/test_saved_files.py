"""No saved file can crash the interpreter, and each process can draw its own numbers."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import BY_FAMILY, actions_of, builder, make, pairings, python

import agents
from agents import loading
from drift_gym import Problem


def damage_every_array(family):
    """Runs in a process of its own. Each state must be refused, or else play on.

    It skips the zip archive, which would take most of the time and has tests of its own.
    """
    refused = 0
    for name, env_name, options in pairings(family):
        env = make(env_name, horizon=60, **options)
        agent = builder(name)(env, seed=0, **({"window": 7} if name.startswith("sw-") else {}))
        actions_of(env, agent, count=20)
        agent.save("agent.npz")
        whole = dict(np.load("agent.npz"))
        header = json.loads(str(whole.pop("header")))
        for key, array in whole.items():
            if array.dtype.kind not in "if" or not array.size or re.search(r"order[1-9]", key):
                continue  # MASTER's other instances are like its first
            places = range(array.size) if array.size < 10 else (0, slice(None))
            values = [10**12, -(10**12), -1] + [np.nan, 1e308] * (array.dtype.kind == "f")
            for place, value in ((place, value) for place in places for value in values):
                damaged = array.copy()
                damaged.reshape(-1)[place] = value
                try:
                    loaded = loading._rebuild(header, whole | {key: damaged}, None)
                except ValueError:
                    refused += 1
                else:
                    actions_of(env, loaded, count=25)
    print(refused)


@pytest.mark.slow
@pytest.mark.parametrize("family", BY_FAMILY)
def test_no_value_in_a_saved_file_crashes_or_hangs(family):
    here = Path(__file__).parent
    done = python(
        f"import sys, faulthandler; sys.path += [{str(here)!r}, {str(here.parent)!r}]\n"
        "faulthandler.dump_traceback_later(400, exit=True)\n"
        f"from test_saved_files import *; damage_every_array({family!r})"
    )
    assert done.returncode == 0, done.stderr[-2000:]
    assert int(done.stdout) > 100


def test_a_file_cannot_name_a_module_through_bobs_grid(own_modules):
    Path("planted.py").write_text("open('ran', 'w').close()")
    agents.BOB(Problem("armed", 2)).save("bob.npz")
    arrays = dict(np.load("bob.npz"))
    options = {"base": "bob", "parameter": "base", "grid": ["planted:Agent"]}
    arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | {"options": options})
    np.savez("bob.npz", **arrays)
    with pytest.raises(ValueError, match="not a whole saved agent"):
        agents.load("bob.npz")
    assert not Path("ran").exists()


@pytest.mark.parametrize("name", ["random", "sw-ts", "eps-greedy", "exp3s", "bob"])
def test_a_seed_gives_a_loaded_agent_new_draws_and_keeps_what_it_learnt(name):
    env = make("Armed", horizon=400, rewards="bernoulli")
    agent = builder(name)(env)
    actions_of(env, agent, count=30)
    agent.save("agent.npz")
    first, again, other = (actions_of(env, agents.load("agent.npz", seed=s)) for s in (1, 1, 2))
    assert (first == again).all() and (first != other).any()
    learnt = getattr(agents.load("agent.npz", seed=1), "estimate", 0)
    assert np.array_equal(learnt, getattr(agent, "estimate", 0))
