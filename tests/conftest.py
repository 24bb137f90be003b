import gc
import os
import re
import sys

import pytest

# Test processes run side by side, so threads within them would only compete.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
# As in benchmarks/ship_scores.py, whose results are compared exactly.
os.environ["NPY_DISABLE_CPU_FEATURES"] = "X86_V4 AVX512_ICL AVX512_SPR"

# Most of the tests' time goes into compiling each agent for each family. The quick tier keeps arms.
OTHER_FAMILIES = re.compile(r"(?i)\b(linear|glm|combinatorial|contextual|pricing|ads|routing)\b")
ABOUT_AGENTS = re.compile(r"tests/(agents/|compat/|contracts/(?!test_envs)|envs/test_applications)")


def pytest_collection_finish():
    """Looking for garbage among torch, Numba and all the tests would take a tenth of the run."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_itemcollected(item):
    if ABOUT_AGENTS.match(item.nodeid) and OTHER_FAMILIES.search(item.name.partition("[")[2]):
        item.add_marker("slow")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def own_modules(tmp_path, monkeypatch):
    """Lets a test import files of its own from the scratch folder, and forgets them after."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    yield
    for name, module in list(sys.modules.items()):
        if str(tmp_path) in str(getattr(module, "__dict__", {}).get("__file__")):
            del sys.modules[name]


@pytest.fixture
def cli(capsys):
    from drift_gym.cli.main import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(
                [
                    word
                    for argument in arguments
                    for word in (argument.split() if isinstance(argument, str) else [str(argument)])
                ]
            )
        return stop.value.code, *capsys.readouterr()

    return run
