"""Workers and result folders follow the user's code as it is loaded."""

import importlib
import os
import sys
from pathlib import Path

import pytest
from helpers import python

from drift_gym import evaluate
from drift_gym.bench.run.identity import code_identity

pytestmark = pytest.mark.usefixtures("own_modules")
AGENT = """
{top}

class Agent:
    def __init__(self, problem, seed, window=1):
        pass

    def act(self, obs):
        {body}

    def update(self, *feedback):
        pass
"""


def regret(agent="mine:Agent", **options):
    """10 for an agent that plays arm 0, and 0 for one that plays arm 1."""
    drift = {"drift": [[0.0, 1.0]] * 10}
    results = evaluate("DriftingArmed-v0", [agent], seeds=2, env_kwargs=drift, **options)
    return set(results.final_regret[agent])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("top", "body", "agent"),
    [
        ("import kit.rule", "return kit.rule.pick()", "mine:Agent"),
        ("import kit.rule", "return kit.rule.pick()", "bob,base=mine:Agent"),
        ("", "import kit.rule; return kit.rule.pick()", "mine:Agent"),
    ],
)
def test_an_edited_helper_reaches_the_workers_and_the_folder(top, body, agent):
    Path("kit").mkdir()
    Path("kit/__init__.py").touch()
    Path("kit/rule.py").write_text("def pick(): return 0")
    Path("mine.py").write_text(AGENT.format(top=top, body=body))
    assert regret(agent, jobs=2, out="out") == {10}
    Path("kit/rule.py").write_text("def pick(): return 1  # mended")
    importlib.reload(importlib.import_module("kit.rule"))
    assert regret(agent, jobs=2, out="out") == {0}


def test_workers_see_a_helper_as_it_is_in_memory_with_one_set_of_globals():
    Path("rule.py").write_text("ARM = SEEN = 0\ndef pick(): return SEEN")
    body = "rule.SEEN = rule.ARM; return rule.pick()"
    Path("mine.py").write_text(AGENT.format(top="import rule", body=body))
    importlib.import_module("rule").ARM = 1
    assert regret(jobs=2) == {0}


def test_a_helper_that_cannot_be_sent_is_read_from_its_file_with_a_warning():
    Path("rule.py").write_text("import threading\nLOCK = threading.Lock()\ndef pick(): return 1")
    Path("mine.py").write_text(AGENT.format(top="import rule", body="return rule.pick()"))
    with pytest.warns(UserWarning, match="from their files"):
        assert regret(jobs=2) == {0}


@pytest.mark.slow
def test_workers_follow_the_working_directory(monkeypatch, tmp_path):
    Path("mine.py").write_text(AGENT.format(top="", body="return int(open('arm').read())"))
    for arm in (0, 1):
        (tmp_path / str(arm)).mkdir()
        monkeypatch.chdir(tmp_path / str(arm))
        Path("arm").write_text(str(arm))
        assert regret(jobs=2) == {10 - 10 * arm}


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["user/site-packages", "target"])
def test_an_agent_resumes_when_its_libraries_are_installed_elsewhere(folder):
    Path(folder, "library-1.dist-info").mkdir(parents=True)
    Path(folder, "library-1.dist-info/RECORD").write_text("library.py,,\n")
    Path(folder, "library.py").write_text(
        "import os\nPID = os.getpid()\ndef pick(): return 0 * PID"
    )
    Path("mine.py").write_text(AGENT.format(top="import library", body="return library.pick()"))
    call = "evaluate('DriftingArmed-v0', 'mine:Agent', seeds=1, env_kwargs={'horizon': 5}, out='o')"
    for _ in range(2):
        done = python(
            f"from drift_gym import *; {call}", PYTHONPATH=os.pathsep.join([folder, *sys.path])
        )
        assert done.returncode == 0 and "has changed" not in done.stderr


EDITS = {
    "cached property": "class A:\n @functools.cached_property\n def arm(self): return ARM",
    "setter": "class A:\n arm = property(None, lambda self, value: ARM)",
    "partial method": "class A:\n arm = functools.partialmethod(lambda self, x: x, ARM)",
    "dispatch": "class A:\n arm = functools.singledispatchmethod(lambda self, x: ARM)",
    "own decorator": "def on(f): return functools.wraps(f)(lambda *_: ARM)\n"
    "class A:\n @on\n def arm(self): pass",
    "library's decorator": "class A:\n arm = np.vectorize(lambda x: ARM)",
    "context manager": "class A:\n @contextlib.contextmanager\n def arm(self): yield ARM",
    "cache": "@functools.cache\ndef pick(): return ARM\nclass A:\n def arm(self): return pick()",
    "library's callable": "class A:\n arm = operator.itemgetter(ARM)",
    "slots": "class B:\n __slots__ = ('x',)\nb = B(); b.x = ARM\nclass A:\n arm = b",
    "set": "class A:\n arms = {frozenset([lambda: ARM])}",
    "metaclass": "class M(type):\n arm = ARM\nclass A(metaclass=M): pass",
    "argument order": "class A:\n def arm(self, xARM, y): return xARM",
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_in_a_notebook_is_noticed_however_the_code_is_wrapped(edit):
    def identity(arm):
        cell = {"__name__": "__main__"}
        exec("import contextlib, functools, operator, numpy as np", cell)
        exec(EDITS[edit].replace("ARM", arm), cell)
        return code_identity(cell["A"])

    assert identity("0") == identity("0") != identity("1")


@pytest.mark.slow
def test_any_edit_of_a_module_is_noticed_once_it_is_loaded():
    for arm in (0, 1):
        Path("mine.py").write_text(AGENT.format(top=f"ARM = {arm}", body="return globals()['ARM']"))
        importlib.reload(importlib.import_module("mine"))
        assert regret(jobs=1, out="out") == {10 - 10 * arm}
