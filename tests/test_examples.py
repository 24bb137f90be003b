"""Each example runs, and what it prints bears out its point."""

import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import make, rounds

import agents
import drift_gym
from agents.engine.draws import seeds

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
EXAMPLES = Path(__file__).parent.with_name("examples")
# The row that should have at most this share of random play's regret, at this horizon.
RANKINGS = {
    "ads": ("tracker", 60, 30_000),
    "bob": ("this file", 80, 5000),
    "own_agent": ("mine", 60, 2000),
    "pricing": ("tracker", 30, 60_000),
    "quickstart": ("tracker", 10, 3000),
    "routing": ("tracker", 30, 10_000),
    "swucb": ("this file", 30, 10_000),
    "train_ppo": ("ppo, trained", 85, 24),
    "in_context": ("in context", 85, 24),
}
SMALLER = {
    "train_ppo": {"episodes": 1500},
    "in_context": {"episodes": 300, "steps": 100, "seeds": 50},
}


def printed(name, horizon, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"](horizon=horizon, **SMALLER.get(name, {}))
    return capsys.readouterr().out


def assert_learns(name, row, most, horizon, capsys):
    shares = re.findall(rf"^{row}  .* ([\d.]+)% ", printed(name, horizon, capsys), re.MULTILINE)
    assert shares and all(0 < float(share) < most for share in shares)


@pytest.mark.slow
@pytest.mark.parametrize("name", RANKINGS)
def test_the_ranking_shows_an_agent_that_learns(name, capsys):
    assert_learns(name, *RANKINGS[name], capsys)


@pytest.mark.slow
@pytest.mark.xfail(raises=AssertionError, strict=True, reason="slow to believe in fast drift")
@pytest.mark.parametrize(("name", "horizon"), [("pricing", 5000), ("routing", 3000)])
def test_tracker_learns_as_well_in_a_short_run(name, horizon, capsys):
    assert_learns(name, "tracker", 30, horizon, capsys)


@pytest.mark.slow
def test_the_pricing_service_follows_the_best_price_across_restarts(capsys):
    pairs = re.findall(
        r"charging ([\d.]+); .* is ([\d.]+)", printed("pricing_service", 8000, capsys)
    )
    assert [float(best) for _, best in pairs] == [10, 10, 16]
    assert [float(charged) for charged, _ in pairs] == pytest.approx([10, 10, 16], abs=1.5)


@pytest.mark.slow
def test_the_recipe_for_ppo_learns_on_features_too(capsys):
    example = runpy.run_path(str(EXAMPLES / "train_ppo.py"))
    model = example["train"]("DriftRL/Linear-v0", horizon=24, episodes=800)
    results = drift_gym.evaluate("DriftRL/Linear-v0", model, seeds=50, env_kwargs={"horizon": 24})
    assert results.summary().share_of_random[0] < 0.85


@pytest.mark.slow
def test_the_language_model_is_ranked_with_its_unreadable_replies(capsys):
    def ask(prompt, model):
        return "Hmm." if "round 1." in prompt.split("This is")[1] else "Arm 0"

    runpy.run_path(str(EXAMPLES / "language_model.py"))["main"]("my/model", horizon=5, ask=ask)
    assert re.search(r"model +50 +10 +20.0%", capsys.readouterr().out)


def test_the_web_app_shows_a_banner_and_counts_its_click(monkeypatch):
    monkeypatch.setenv("BANNER_STORE", "banners.db")
    app = runpy.run_path(str(EXAMPLES / "web_app.py"))["app"]

    def get(path, query=""):
        statuses = []
        [body] = app({"PATH_INFO": path, "QUERY_STRING": query}, lambda s, _: statuses.append(s))
        return statuses[0], json.loads(body)

    _, shown = get("/banner", "device=phone")
    assert get("/click", f"id={shown['id']}") == ("200 OK", True)
    assert get("/counts")[1]["rewarded"] == 1 and get("/other")[0] == "404 Not Found"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_paper_compiles(capsys):
    printed("paper", 160, capsys)
    assert Path("paper.pdf").stat().st_size > Path("slopes.pdf").stat().st_size


@pytest.mark.slow
def test_the_lab_ends_with_a_better_setting_a_card_a_table_and_a_figure(capsys):
    runpy.run_path(str(EXAMPLES / "lab.py"))["main"](horizon=1000, trials=4, seeds=1)
    out = capsys.readouterr().out
    assert float(re.search(r"That is\s+([\d.]+)", out)[1]) < 0.9 and "weakest ability" in out
    assert "mine &" in Path("lab/table.tex").read_text() and Path("lab/recovery.pdf").exists()


def assert_same_actions(env, ours, copy, seed):
    for obs, action, reward, _ in rounds(env, ours, seed):
        assert copy.act(obs) == action
        copy.update(obs, action, reward)


LINEAR_WORLDS = [{}, {"dim": 2, "n_actions": 5, "noise": 0.5, "drift": "abrupt"}]


@pytest.mark.parametrize("world", LINEAR_WORLDS)
@pytest.mark.parametrize("options", [{"window": 1}, {"window": 250}, {"window": 40, "ridge": 0.2}])
def test_the_sw_ucb_to_copy_chooses_as_ours_does(options, world):
    env = make("Linear", horizon=3000, **world)
    copy = runpy.run_path(str(EXAMPLES / "swucb.py"))["SWUCB"](env.unwrapped.problem, **options)
    assert_same_actions(env, agents.SWUCB(env, **options), copy, seed=0)


class OurDraws:
    """After each window, ours also draws a seed for the block's agent."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seeds(seed))

    def choice(self, count, p):
        chosen, _ = self.rng.choice(count, p=p), self.rng.integers(2**31)
        return chosen


@pytest.mark.parametrize("world", LINEAR_WORLDS)
@pytest.mark.parametrize("seed", [0, 1])
def test_the_bob_to_copy_chooses_as_ours_does_given_the_same_draws(seed, world):
    env = make("Linear", horizon=3600, **world)
    copy = runpy.run_path(str(EXAMPLES / "bob.py"))["BOB"](env.unwrapped.problem)
    ours, copy.rng = agents.BOB(env, seed=seed), OurDraws(seed)
    assert_same_actions(env, ours, copy, seed)
    mixed = (1 - copy.gamma) * copy.s / copy.s.sum() + copy.gamma / len(copy.s)
    assert copy.J.tolist() == ours.grid and ours.probabilities == pytest.approx(mixed, rel=1e-12)


def test_no_example_is_left_out():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == {
        *RANKINGS,
        "pricing_service",
        "web_app",
        "paper",
        "lab",
        "language_model",
    }
