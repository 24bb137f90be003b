"""Each public class and function has an example, which runs and shows its result."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import agents
import drift_gym
from drift_gym import wrappers

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
PUBLIC = [(home, name) for home in (drift_gym, wrappers, agents) for name in home.__all__]


@pytest.mark.parametrize(("home", "name"), [*PUBLIC, (wrappers, "SB3VecEnv")])
def test_the_example_runs(home, name):
    member = getattr(home, name)
    scope = dict(vars(inspect.getmodule(member)))
    test = doctest.DocTestParser().get_doctest(member.__doc__, scope, name, None, None)
    assert any(example.want for example in test.examples)
    assert not doctest.DocTestRunner().run(test).failed


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parent.parent / "docs/api.rst").read_text("utf-8")
    listed = set(re.findall(r":: drift_gym\.(\w+)", page))
    assert listed >= set(drift_gym.__all__)  # the other two packages are listed whole
