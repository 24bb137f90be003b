import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agents
import drift_gym
from drift_gym.data.decisions import read_decisions
from drift_gym.data.notes import collected

pytestmark = pytest.mark.filterwarnings("ignore::drift_gym.DataWarning")
MEANS, SKEW = np.array([0.2, 0.5, 0.8]), np.array([0.6, 0.3, 0.1])


def replay(log, names, **options):
    return drift_gym.replay(log, names, **{"jobs": 1, "progress": False} | options)


def rows(found):
    return found.summary().set_index("agent")


def log_of(events, seed=0, chances=SKEW):
    rng = np.random.default_rng(seed)
    arms = rng.choice(3, events, p=chances)
    rewards = rng.random(events) < MEANS[arms]
    return pd.DataFrame({"arm": arms, "reward": rewards, "propensity": chances[arms]})


class Last:
    def __init__(self, problem, seed):
        self.arm = problem.n_actions - 1

    def act(self, obs):
        return self.arm

    def update(self, obs, action, reward, info):
        assert action == self.arm


class Mixed(Last):
    def propensities(self, obs):
        return [0.25, 0.75]


def test_the_estimates_are_those_worked_out_on_paper():
    log = pd.DataFrame(
        {"arm": list("aaBB"), "reward": [1, 0, 1, 4], "propensity": [0.5, 0.25, 0.5, 0.1]}
    )
    found = rows(replay(log, [Last, Mixed, "random"], seeds=2))
    # "B" sorts first. Random play's weights are 1, 2, 1 and 5.
    columns = ["value", "inverse_propensity", "effective_sample", "difference"]
    assert found.loc["random", columns].tolist() == pytest.approx(
        [22 / 9, 22 / 4, 81 / 31, 22 / 9 - 1.5]
    )
    assert found.loc["Last", "value"] == pytest.approx(2 / 6)
    assert found.loc["Mixed", "value"] == pytest.approx((1.5 + 0.5 + 10) / 7.5)


def test_intervals_cover_the_truth_without_being_loose():
    found = pd.DataFrame(
        rows(replay(log_of(3000, seed), [Last], seeds=2)).loc["Last"] for seed in range(60)
    )
    assert ((found["low"] < 0.8) & (found["high"] > 0.8)).mean() >= 0.9
    assert (found["high"] - found["low"]).mean() == pytest.approx(
        2 * 1.96 * 0.4 / 300**0.5, rel=0.1
    )


def test_a_learner_earns_what_it_would_online_at_that_share():
    found = replay(log_of(30_000), ["ucb", "random"])
    options = {"drift": np.tile(MEANS, (3000, 1)), "rewards": "bernoulli"}
    online = drift_gym.evaluate("DriftingArmed-v0", ["ucb"], env_kwargs=options, jobs=1).runs()
    row = rows(found).loc["ucb"]
    assert row["low"] < online["reward"][online["agent"] == "ucb"].mean() / 3000 < row["high"]
    assert found.share == 0.1 and row["learnt_from"] == pytest.approx(3000, rel=0.05)
    assert "ucb is clearly ahead" in str(found) and "10.0% of the log's traffic" in str(found)
    assert "too small to name the best" in str(replay(log_of(60), ["ucb", "random"]))


class ByCalls(agents.SWUCB):
    def act(self, obs, mask=None):
        return super().act(obs, mask)


@pytest.mark.slow
@pytest.mark.parametrize("timing", [{}, {"delay": 70}, {"delay": 5, "batch": 90}])
@pytest.mark.parametrize("features", [[], ["x"]])
def test_the_compiled_loop_is_the_plain_one(timing, features):
    log = log_of(1500).assign(x=np.sin(np.arange(1500)))
    log["arms"] = np.where((log["arm"] < 2) & (log.index % 50 < 9), "0|1", "0|1|2")
    found = rows(replay(log, ["sw-ucb", ByCalls], seeds=2, features=features, **timing))
    assert found.loc["sw-ucb"].tolist() == found.loc["ByCalls"].tolist()


def test_rewards_that_come_after_the_end_teach_nothing():
    assert rows(replay(log_of(500), ["ucb"], delay=500)).loc["ucb", "learnt_from"] == 0


@pytest.mark.slow
def test_choices_that_come_to_nothing_do_not_make_tracker_wait():
    made = []

    def tracker(problem, seed):
        made.append(agents.Tracker(problem, seed=seed))
        return made[-1]

    replay(log_of(2000).assign(x=np.sin(np.arange(2000))), [tracker], seeds=1, features=["x"])
    assert made[0].__getstate__()["arrays"]["policy.clock.outstanding"] == 0


@pytest.mark.slow
def test_lives_log_is_read_as_it_is(cli):
    live = agents.Live(["a", "b"], features=["zip"], floor=0.25, log="log.jsonl", seed=0)
    for t in range(1200):
        if t == 600:
            live.add("c")
        decision = live.choose({"zip": ["01", "02", "03"][t % 3]}, at=t)
        live.reward(decision.id, decision.arm == "aba"[t % 3], at=t)
    lines = Path("log.jsonl").read_text().splitlines(True)
    Path("crashed.jsonl").write_text("".join([*lines, lines[5][:30], "\n", *lines[-9:]]))
    for name in ("log", "crashed"):
        status, out, _ = cli(
            f"replay {name}.jsonl --agent tracker --agent random --jobs 1 --json --out {name}"
        )
        values = {row["agent"]: row["value"] for row in json.loads(out)["results"]}
        assert status == 0 and values["tracker"] > 0.85
        assert values["random"] == pytest.approx((1 / 2 + 1 / 3) / 2, abs=0.04)
        assert drift_gym.load_results(name).value == pytest.approx(values)
        assert "1,200 events" in Path(name, "report.html").read_text("utf-8")


def test_vowpal_wabbits_lines():
    Path("log.vw").write_text("2:1.5:0.4 | a c:3\n| a\n1:-2:0.25 2 'tag |user:2 age:4 |  a\n")
    log = read_decisions("log.vw", None, None, None, False)
    assert (log.arms.tolist(), log.rewards.tolist()) == ([1, 0], [-1.5, 2])
    assert log.propensities.tolist() == [0.4, 0.25] and log.contexts.tolist() == [
        [1, 3, 0],
        [1, 0, 8],
    ]
    Path("log.vw").write_text("2:1.5:0.4 | a\n1:2 | a\n")
    with pytest.raises(ValueError, match="line 2"):
        replay("log.vw", ["random"])


@pytest.mark.slow
def test_workers_and_a_resumed_folder_give_the_same():
    log = log_of(900).assign(time=range(900))
    whole = replay(log, ["ts"], seeds=3).summary()
    replay(log, ["ts"], seeds=2, out="here", jobs=2)
    pd.testing.assert_frame_equal(replay(log, ["ts"], seeds=3, out="here").summary(), whole)
    pd.testing.assert_frame_equal(replay(log[::-1], ["ts"], seeds=3).summary(), whole)


@pytest.mark.parametrize("bad", [0, 1.2, None, -0.1])
def test_a_bad_probability_is_reported_by_row(bad):
    log = log_of(9)
    log.loc[4, "propensity"] = bad
    with pytest.raises(ValueError, match=r"row 5, column 'propensity'.* not a probability"):
        replay(log, ["random"])


def test_uniform_logging_is_never_assumed():
    log = log_of(900, chances=np.full(3, 1 / 3))
    with pytest.raises(ValueError, match="uniformly at random"):
        replay(log[["arm", "reward"]], ["ts"])
    assert replay(log[["arm", "reward"]], ["ts"], uniform=True).value == replay(log, ["ts"]).value


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda log: log.assign(propensity=1 / 3), r"contradicts .* 0 \(1.8×\)"),
        (lambda log: log.assign(arms="0,1,2,new"), "never logged.*: new"),
        (lambda log: log.assign(propensity=0.25), "1 were never logged"),
    ],
)
def test_doubtful_logs_get_a_warning(change, message):
    with collected() as notes:
        read_decisions(log_of(5000), None, None, None, False)
    assert len(notes) == 1  # that it has no time column
    with pytest.warns(drift_gym.DataWarning, match=message):
        replay(change(log_of(5000)), ["random"], seeds=1)


def test_vowpal_wabbits_features_may_be_named_by_their_positions():
    Path("log.vw").write_text("1:0:0.5 |f :1 a :2 |g :5\n2:1:0.5 |f :0 :3\n")
    log = read_decisions("log.vw", None, None, None, False)
    assert log.contexts.tolist() == [[1, 2, 1, 5], [0, 3, 0, 0]]


@pytest.mark.parametrize("shared", ["", "shared | user\n"])
def test_vowpal_wabbits_multi_line_events_are_refused(shared):
    events = ["1:-1:0.5 | sport\n| news\n", "| sport\n2:0:0.5 | news\n"]
    Path("log.vw").write_text("\n".join(shared + event for event in events))
    with pytest.raises(ValueError, match="cb_adf"):
        replay("log.vw", ["random"])
    Path("log.vw").write_text("1:-1:0.5 | sport\n\n2:0:0.5 | news\n\n")  # only spaced out
    assert read_decisions("log.vw", None, None, None, False).rewards.tolist() == [1, 0]


def test_each_list_of_arms_on_offer_is_kept_apart():
    offers = [["a", "b", "c"], ["a", "b"], ["a", "c"]]
    log = pd.DataFrame({"arms": offers, "arm": list("cba"), "reward": 1})
    found = read_decisions(log, None, None, None, True)
    assert found.offers[found.offer].tolist() == [[1, 1, 1], [1, 1, 0], [1, 0, 1]]


@pytest.mark.parametrize("first", [False, True])
def test_a_log_may_be_cut_at_any_byte(first, monkeypatch):
    monkeypatch.setattr("drift_gym.data.reader.records._with_python", None)  # it is far larger
    record = {"format": 1, "arm": "赤", "context": {"x": 1}, "propensity": 0.5, "reward": 1}
    red, blue = (
        json.dumps(record | {"arm": arm}, ensure_ascii=False).encode() + b"\n" for arm in "赤青"
    )
    for cut in [*(red[:size] for size in range(1, len(red) - 1)), red[:30] + bytes(9)]:
        Path("log.jsonl").write_bytes(blue * (not first) + cut + b"\n" + red + blue * first)
        with collected() as notes:
            log = read_decisions("log.jsonl", None, None, None, False)
        assert (log.names, len(log.arms)) == (["赤", "青"], 2)
        assert notes[0] == f"left out 1 lines that are not whole JSON, from line {2 - first}"


def test_events_are_ordered_by_a_column_of_moments_whatever_its_title():
    log = pd.DataFrame({"arm": ["a", "b", "a"], "reward": [3, 2, 1], "load time": [1, 2, 3]})
    log["paid_at"] = ["2026-01-01", "2026-01-02", ""]
    log["sent_at"] = ["2026-03-03T10:00", "2026-03-02T10:00", "2026-03-01T10:00"]
    assert read_decisions(log, uniform=True).rewards.tolist() == [1, 2, 3]
