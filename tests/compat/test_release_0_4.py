"""What release 0.4.0 stored. It wrote the samples itself: never write them again."""

import shutil

from helpers import FIXTURES
from servers import history

import agents

RELEASE = FIXTURES / "release-0.4.0"


def test_a_store_keeps_its_model_its_history_and_its_waiting_decisions():
    """Phones click on red and desktops on 7. Of 203 decisions, the last three have not settled."""
    store = shutil.copy(RELEASE / "live.db", "live.db")
    live = agents.Live(["red", 7], rewards="bernoulli", features=["device"], wait=10, store=store)
    counts = {"decisions": 203, "rewarded": 101, "expired": 100, "ignored": 1, "waiting": 2}
    assert (live.arms, live.counts) == (["red", 7, "new"], counts)
    assert (
        live.weights(["phone"], ["red", 7])["red"] > 0.9 < live.weights(["desktop"], ["red", 7])[7]
    )
    live.expire(at=2000)
    lines = history(store)
    assert len(lines) == 203 and [line["reward"] for line in lines[-3:]] == [0, 1, 0]
    assert lines[-1].items() >= {"arms": ["red", 7, "new"], "context": {"device": None}}.items()
