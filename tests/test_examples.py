"""Each example runs, and what it prints bears out its point."""

import ast
import re
import runpy
import shutil
from pathlib import Path

import pytest

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
EXAMPLES = Path(__file__).parent.with_name("examples")
# The row that should have at most this share of random play's regret, at this horizon.
RANKINGS = {
    "ads": ("tracker", 60, 30_000),
    "own_agent": ("mine", 60, 2000),
    "pricing": ("tracker", 30, 60_000),
    "quickstart": ("tracker", 10, 3000),
    "routing": ("tracker", 30, 10_000),
    "train_ppo": ("ppo, trained", 85, 24),
}


def printed(name, horizon, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"](horizon=horizon)
    return capsys.readouterr().out


def assert_learns(name, row, most, horizon, capsys):
    shares = re.findall(rf"^{row}  .* ([\d.]+)% ", printed(name, horizon, capsys), re.MULTILINE)
    assert shares and all(0 < float(share) < most for share in shares)


@pytest.mark.parametrize("name", RANKINGS)
def test_the_ranking_shows_an_agent_that_learns(name, capsys):
    assert_learns(name, *RANKINGS[name], capsys)


@pytest.mark.xfail(raises=AssertionError, strict=True, reason="slow to believe in fast drift")
@pytest.mark.parametrize(("name", "horizon"), [("pricing", 5000), ("routing", 3000)])
def test_tracker_learns_as_well_in_a_short_run(name, horizon, capsys):
    assert_learns(name, "tracker", 30, horizon, capsys)


def test_the_pricing_service_follows_the_best_price_across_restarts(capsys):
    pairs = re.findall(
        r"charging ([\d.]+); .* is ([\d.]+)", printed("pricing_service", 8000, capsys)
    )
    assert [float(best) for _, best in pairs] == [10, 10, 16]
    assert [float(charged) for charged, _ in pairs] == pytest.approx([10, 10, 16], abs=1.5)


def test_the_live_service_finds_each_devices_banner_and_follows_a_change(capsys):
    runpy.run_path(str(EXAMPLES / "live.py"))
    splits = [ast.literal_eval(text) for text in re.findall(r"{.*}", capsys.readouterr().out)]
    assert [max(split, key=split.get) for split in splits] == [
        "red",
        "blue",
        "red",
        "red",
        "blue",
        "blue",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_paper_compiles(capsys):
    printed("paper", 160, capsys)
    assert Path("paper.pdf").stat().st_size > Path("slopes.pdf").stat().st_size


def test_no_example_is_left_out():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == {
        *RANKINGS,
        "pricing_service",
        "live",
        "paper",
    }
