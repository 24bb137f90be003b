"""Sweeps, parts of experiments, and output for a paper."""

import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import drift_gym
from drift_gym.bench.report.plots import small_panel
from drift_gym.bench.report.results import run_set
from drift_gym.cli.main import main

GAP = {"drift": {"values": [[0.0, 1.0]]}, "horizon": 64}  # arm 0 costs 1 a round


class Slow:
    """It has a regret of exactly `wait`, or the horizon if that is less."""

    def __init__(self, problem, seed=None, wait=4):
        self.left = wait

    def act(self, obs):
        return int(self.left <= 0)

    def update(self, obs, action, reward, info):
        self.left -= 1


def slow(wait):
    return lambda problem, seed: Slow(problem, wait=wait)


def run(entrants, **more):
    more = {"seeds": 2, "env_kwargs": GAP, "jobs": 1, "progress": False} | more
    return drift_gym.evaluate("DriftingArmed-v0", entrants, **more)


def test_two_sweeps_keep_their_slopes_and_one_may_be_an_agents():
    sweep = {"horizon": np.array([64, 32]), "agent.wait": [0, 2, 4, 8]}
    results = run({"slow": Slow, "fixed": slow(3)}, sweep=sweep)
    slopes = results.slopes().set_index(["option", "agent"]).slope.sort_index()
    assert slopes["agent.wait", "slow"].tolist() == pytest.approx([1, 1])
    assert slopes["agent.wait", "fixed"].tolist() == pytest.approx([0, 0])
    assert slopes["horizon", "random play"].tolist() == pytest.approx([1] * 4)
    assert str(results).count("mean regret by agent.wait") == len(results.plot().axes) == 2
    with pytest.raises(ValueError, match="pick it"):
        results.plot(ax=(axes := Figure().subplots()))
    assert results["DriftingArmed-v0, horizon=32"].plot(ax=axes) is axes.figure
    assert axes.lines[0].get_xydata().tolist() == [[0, 0], [2, 2], [4, 4], [8, 8]]


def test_a_regret_of_zero_is_left_out_of_a_slope():
    def late(problem, seed):
        return Slow(problem, wait=(problem.horizon > 10) * problem.horizon // 2)

    results = run({"late": late}, sweep={"horizon": [10, 20, 40]})
    assert results.slopes().slope[0] == 1 and "Slopes leave out" in str(results)


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"agent.wiat": [1]}, "no agent leaves 'wiat' open"),
        ({"horizon": [9, 9]}, "a value twice"),
        ({"horizon": 9}, "non-empty list"),
        ({"drift": [print]}, "takes numbers"),
    ],
)
def test_a_bad_sweep_is_named(sweep, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run([Slow], sweep=sweep)


def test_a_file_sweeps_an_option_of_the_agents_that_leave_it_open():
    Path("e.toml").write_text(
        'seeds=1\nagents=["sw-ucb", "sw-ucb,window=5"]\n[[scenario]]\nname="s"\n'
        'env="DriftingArmed-v0"\noptions.horizon=99\nsweep.agent.window=[5, 50]'
    )
    results = drift_gym.run_experiment("e.toml", out="out")
    short, long = (results[name].final_regret for name in results.scenarios)
    assert short["sw-ucb"] == short["sw-ucb,window=5"] == long["sw-ucb,window=5"] != long["sw-ucb"]
    assert drift_gym.load_results("out").slopes().equals(results.slopes())
    assert b"/FontFile2" in Path("out/figures/01-s.pdf").read_bytes()


def test_a_part_is_picked_by_family_and_agent(capsys):
    scenario = '[[scenario]]\nname="{0}"\nenv="Drifting{0}-v0"\noptions.horizon=9\n'.format
    Path("e.toml").write_text('agents=["random", "klucb"]\n' + scenario("Armed") + scenario("GLM"))

    def played(**part):
        rows = drift_gym.run_experiment("e.toml", seeds=1, **part).summary()
        return [(row.scenario, row.agent) for row in rows.itertuples() if row.role == "agent"]

    assert played(family="glm") == [("GLM", "random")]
    assert played(only_agents="kl*") == [("Armed", "klucb")]
    assert played(only_agents="klucb", agents=[Slow], only="Armed")[1] == ("Armed", "Slow")
    with pytest.raises(ValueError, match="no scenario"):
        played(family="glm", only_agents="klucb")
    with pytest.raises(SystemExit):
        main(["run", "e.toml", "--family", "armed", "--only-agent", "klubc"])
    assert "did you mean 'klucb'" in capsys.readouterr().err


def test_differences_against_any_row():
    results = run({"a": slow(3), "b": slow(10)})
    found = results.differences(versus="b").set_index("agent").difference.to_dict()
    assert found == {"a": -7, "random play": 22, "best fixed action": -10}
    with pytest.raises(ValueError, match="versus must be one of a, b"):
        results.differences(versus="c")


def test_every_round_is_kept_on_request_also_in_a_folder(capsys):
    entrants = {"slow": Slow, "random": "random"}
    with pytest.raises(ValueError, match="keep_actions=True"):
        _ = run(entrants, out="out").regrets
    for results in (run(entrants, out="out", keep_actions=True), drift_gym.load_results("out")):
        assert results.regrets["slow"].tolist() == [[1] * 4 + [0] * 60] * 2
        assert (results.regrets["random"] == 1 - results.actions["random"]).all()
    for file in Path("out/runs").glob("*.npz"):
        file.write_bytes(file.read_bytes()[:99])
    assert run(entrants, out="out", keep_actions=True).regrets["slow"].sum() == 8
    assert "is damaged" in capsys.readouterr().err


AWKWARD = [r"$\tau_1$=5", "[a_b] & 5% #1 {x}", "$5 or $10", r"θ < λ^2 ~ \ |", "*"]


def test_the_latex_table_has_intervals_and_the_best_in_bold():
    table = run({label: slow(wait) for wait, label in enumerate(AWKWARD, 2)}).to_latex()
    assert r"$\tau_1$=5 & $\mathbf{2.00} \pm 0.00$ \\" in table and table.count("mathbf") == 1
    assert r"\$5 or \$10 & $4.00 \pm 0.00$" in table and r"$\theta$ $<$ $\lambda$" in table
    noisy = run(["random"], seeds=5)
    row = noisy.summary().iloc[0]
    assert rf"{{{row.regret:.1f}}} \pm {row.high - row.regret:.1f}$" in noisy.to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_table_compiles_whatever_the_labels():
    table = run(dict.fromkeys(AWKWARD, Slow), seeds=1, sweep={"n_arms": [2]}).to_latex()
    Path("t.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}")
    assert subprocess.run(["pdflatex", "-interaction=batchmode", "t.tex"]).returncode == 0


def test_a_figure_is_fit_to_print():
    figure = run({r"$\tau$ for $5": slow(3), r"$\nonsense$": slow(2), "mine": slow(4)}).plot()
    axes, pdf = figure.axes[0], io.BytesIO()
    figure.savefig(pdf, format="pdf")
    assert b"/Type3" not in pdf.getvalue() and b"/FontFile2" in pdf.getvalue()
    texts = [(text.get_text(), text.get_parse_math()) for text in axes.get_legend().get_texts()]
    assert texts[:2] == [(r"$\tau$ for \$5", True), (r"$\nonsense$", False)]
    assert 4 < axes.get_ylim()[1] < 5  # random play's 32 is off the top
    assert axes.lines[2].get_color() == run({"mine": Slow}).plot().axes[0].lines[0].get_color()


def test_many_agents_do_not_squeeze_a_label_off_the_figure():
    results = run({f"an agent with a long name, {wait}": slow(wait) for wait in range(16)})
    for figure in (results.plot(), small_panel(run_set(results), results.name, "regret")):
        figure.draw_without_rendering()
        axes = figure.axes[0]
        legend = (figure.legends or [axes.get_legend()])[0].get_window_extent()
        assert axes.yaxis.label.get_window_extent().y1 <= figure.bbox.y1
        assert legend.y0 >= 0 and not legend.overlaps(axes.bbox)
