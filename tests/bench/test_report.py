import os
from pathlib import Path

import pytest

import agents
import drift_gym
from drift_gym.bench.report.text import TextTable, as_text

BOARD = """
report = "leaderboard"
seeds = 2
scenario = [
    { name = "two", env = "DriftingArmed-v0", options = { horizon = 300 } },
    { name = "three", env = "DriftingArmed-v0", options = { horizon = 300, n_arms = 3 } },
]
"""


@pytest.mark.parametrize("name", ["summary.csv", "regret.png", "report.html"])
def test_the_table_prints_when_a_report_file_is_locked(cli, monkeypatch, name):
    def replace(source, target, original=os.replace):
        if Path(target).name == name:
            raise PermissionError(13, "Access is denied")
        original(source, target)

    monkeypatch.setattr(os, "replace", replace)
    status, out, err = cli("compare DriftingArmed-v0 --agent random --set horizon=9 --out out")
    assert status == 1 and "random play" in out and f"{name} is out of date" in err
    assert {"summary.csv", "regret.png", "report.html"} - {
        p.name for p in Path("out").iterdir()
    } == {name}
    with pytest.warns(UserWarning, match=name):
        results = drift_gym.evaluate(
            "DriftingArmed-v0", "random", env_kwargs={"horizon": 9}, out="out"
        )
    assert len(results.final_regret["random"]) == 10


def test_the_leaderboard_does_not_rank_an_agent_that_failed():
    def failing(when):
        return lambda problem, seed: (1 / 0) if when(problem, seed) else agents.SWUCB(problem)

    entrants = {
        "scenario": failing(lambda problem, seed: problem.dim == 3),
        "seed": failing(lambda problem, seed: seed == 1),
        "always": failing(lambda problem, seed: True),
        "random": "random",
    }
    Path("board.toml").write_text(BOARD)
    with pytest.raises(drift_gym.AgentError) as caught:
        drift_gym.run_experiment("board.toml", agents=entrants, jobs=1, out="out")
    page = Path("out/report.html").read_text("utf-8")
    for text in (str(caught.value.results), str(drift_gym.load_results("out")), page):
        assert "1. random" in text
        for label, count in (("scenario", 1), ("seed", 2), ("always", 2)):
            assert f"{label} (not ranked: failed or unfinished on {count} scenario" in text


@pytest.mark.parametrize("room", [40, 80, 200])
def test_a_table_fits_the_terminal_and_loses_no_cell(room, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(room))
    header = ["agent", *(f"a long title {k}" for k in range(9))]
    rows = [[name, *(f"{name}{k}.000" for k in range(9))] for name in ("x", "y")]
    lines = as_text(TextTable("", header, rows)).splitlines()
    assert max(map(len, lines)) <= room and (len(lines) == 4) == (room == 200)
    for name, *cells in rows:
        assert [c for line in lines if line[:1] == name for c in line.split()[1:]] == cells
