import os
import stat
from pathlib import Path

import pytest

import agents
from drift_gym import Problem

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_through_a_link_keeps_the_link_and_the_mode(mode):
    target, link = Path("kept/agent.npz"), Path("current.npz")
    target.parent.mkdir()
    link.symlink_to(target)
    agents.Random(Problem("armed", 2)).save(link)
    target.chmod(mode)
    agents.Random(Problem("armed", 3)).save(link)
    assert link.is_symlink() and stat.S_IMODE(target.stat().st_mode) == mode
    assert agents.load(target).problem.dim == 3


def test_a_pipe_is_not_replaced_by_a_file():
    os.mkfifo("pipe")
    with pytest.raises(OSError, match="Not a regular file"):
        agents.Random(Problem("armed", 2)).save("pipe")
    assert Path("pipe").is_fifo()
