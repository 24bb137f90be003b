"""Every code block runs, at a small size and on synthetic stand-ins for real files."""

import itertools
import re
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from drift_gym.bench.lab import tuning, worst
from drift_gym.bench.plan import scenario
from drift_gym.cli.main import main
from drift_gym.data import rows
from drift_gym.drift.kinds import DriftSpec
from drift_gym.training import api as training

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SETUP = re.compile(r"python3 -m venv .* && \.venv/bin/")


@pytest.fixture(autouse=True)
def small(monkeypatch, tmp_path):
    seeds = scenario.parse_seeds
    monkeypatch.setattr(
        DriftSpec, "horizon", lambda self, given: min((given or 10**4) // 200 + 20, 300)
    )
    read = rows.read_rows
    monkeypatch.setattr(
        rows, "read_rows", lambda *given, **named: read(*given, **named | {"horizon": 50})
    )
    monkeypatch.setattr(scenario, "parse_seeds", lambda given: seeds(given)[:2])
    monkeypatch.setattr(tuning, "_EPISODES", 2)
    monkeypatch.setattr(worst, "_FINALISTS", 1)
    monkeypatch.setattr(
        training, "time", SimpleNamespace(monotonic=itertools.count(0, 20).__next__)
    )
    monkeypatch.setattr(training, "_MOST_SEEDS", 2)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])


def write_synthetic_files():
    rng, count = np.random.default_rng(0), 400
    days = pd.date_range("2020-01-13", periods=40).repeat(10)
    keywords = [
        2024557,
        2290639,
        2296822,
        2386261,
        2418051,
        2466612,
        2499652,
        2529084,
        2575031,
        2619470,
    ]
    numbers = (
        "price demand AveragePrice Primary_FICO Term Amount_Approved onemonth Competition_rate mp"
    )
    table = pd.DataFrame(
        {name: rng.uniform(1, 2, count) for name in [*numbers.split(), "Total Volume"]}
    )
    table = table.assign(**dict.fromkeys(["time", "date", "Apply_Date"], days))
    table = table.assign(
        **dict.fromkeys(["type", "ad", "CarType"], rng.choice(["a", "organic"], count))
    )
    table = table.assign(
        id=keywords * 40,
        impressions=99,
        clicks=rng.integers(9, size=count),
        apply=rng.integers(2, size=count),
    )
    for name in (
        "clicks.csv",
        "adwords.csv.gz",
        "avocado.csv",
        "organic_relative.csv",
        "CPRM-12-001.csv",
    ):
        table.to_csv(name, index=False)
    Path("trafficMetaData.csv").write_text(
        "REPORT_ID,POINT_1_NAME,POINT_2_NAME\n1,3988,4367\n2,3988,4367\n"
    )
    Path("hourly_travel_time_s.csv").write_text("hour,1,2\n1,60,90\n2,90,60\n")


def run_command(line):
    if line.endswith("pytest -q"):  # this very run
        assert line in (ROOT / ".ci/run").read_text()
        return
    program, *arguments = shlex.split(SETUP.sub("", line))
    with pytest.raises(SystemExit) as stop:
        main(arguments + ["--jobs=1"] * (arguments[0] in ("run", "compare", "replay", "train")))
    assert (program, stop.value.code) == ("drift-gym", 0), line


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run_and_links_lead_somewhere(page):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    write_synthetic_files()
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if file := re.match(r"# (\w+\.(py|toml))\n", code):
            Path(file[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(code, namespace)
        else:
            assert language == "sh"
            for line in code.splitlines():
                run_command(line)
    for target in re.findall(r"\]\(([^)#]+)[^)]*\)", text):
        assert target.startswith("https://") or (page.parent / target).exists(), target
