"""The text environments and `agents.Chat`, with scripted functions for the language model."""

import argparse
import dataclasses
import functools
import itertools
import re
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env

import agents
import drift_gym
from drift_gym import wrappers
from drift_gym.bench.plan.entrants import parse_entrants
from drift_gym.bench.run.identity import agent_identity
from drift_gym.wrappers.prompts import action_named

IDS = ARMED, LINEAR = "DriftText/Armed-v0", "DriftText/Linear-v0"
evaluate = functools.partial(drift_gym.evaluate, seeds=2, jobs=1, progress=False)


def chat(ask, **options):
    return {"model": functools.partial(agents.Chat, ask=ask, **options)}


def reader(prompt):
    """Follows the last rewards of arms, or the latest weights of features."""
    if untried := re.search(r"Arm (\d+) has not", prompt):
        return untried[1]
    if paid := re.findall(r"Arm (\d+) last paid (\S+),", prompt):
        return f"I choose arm {max(paid, key=lambda pair: float(pair[1]))[0]}."
    rows = [np.array(row.split(","), float) for row in re.findall(r"\((.*)\)", prompt)]
    return f"Answer: {np.argmax(rows[-4:] @ rows[0])}" if "best fit" in prompt else "0"


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    monkeypatch.setattr("agents.chat.sleep", (seconds := []).append)
    return seconds


@pytest.mark.parametrize("env", IDS)
@pytest.mark.parametrize("options", [{}, {"history": "raw", "available": "random"}])
def test_it_passes_the_checker_and_plays_the_numeric_episode(env, options):
    text = gym.make(env, **options)
    check_env(text.unwrapped, skip_render_check=True)
    sizes = {key: value for key, value in text.spec.kwargs.items() if key != "history"}
    plain = gym.make(env.replace("Text/", "ing"), **sizes)
    text.reset(seed=4), plain.reset(seed=4)
    for _ in range(60):
        action = np.flatnonzero(plain.unwrapped.action_masks())[-1]
        prompt, *told, info = text.step(f"Answer: {action}")
        assert told == list(plain.step(action)[1:4]) and prompt in text.observation_space
        assert (info["chosen"], info["unreadable"]) == (action, False)


def test_the_summary_is_as_worked_out_by_hand():
    env = gym.make(ARMED, drift=[[t, 0.5, 9] for t in range(20)], horizon=20, noise=0)
    env.reset(seed=0)
    prompt = [env.step(action)[0] for action in "0100111111001"][-1]
    assert prompt.split("\n\n")[1].splitlines() == [
        "Arm 0 last paid 11, in round 12. In rounds 4 to 13 it averaged 8 over 3 plays. "
        "In rounds 1 to 3 it averaged 1 over 2 plays.",
        "Arm 1 last paid 0.5, in round 13. In rounds 4 to 13 it averaged 0.5 over 7 plays. "
        "In rounds 1 to 3 it averaged 0.5 over 1 play.",
        "Arm 2 has not been tried.",
    ]


@pytest.mark.parametrize("history", ["raw", "summary"])
@pytest.mark.parametrize(("env", "size"), [(ARMED, {"n_arms": 30}), (LINEAR, {"dim": 30})])
def test_the_prompt_stops_growing_even_with_long_numbers(env, size, history):
    world = {"drift": -1.2345e-20 * np.ones((300, 30)), "noise": 1e25, "horizon": 300}
    env = gym.make(env, history=history, **size, **world)
    env.reset(seed=0)
    lengths = [len(env.step("no idea")[0]) for _ in range(300)]
    assert max(lengths) <= min(env.observation_space.max_length, 1.2 * max(lengths[:150]))


def test_late_rewards_reach_the_prompt_late():
    env = wrappers.DelayedFeedback(gym.make(ARMED, history="raw"), delay=2)
    env.reset(seed=0)
    assert [env.step("0")[0].count(" paid ") for _ in range(4)] == [0, 0, 1, 2]


@pytest.mark.parametrize(
    ("reply", "action"),
    [
        ("2", 2),
        (" **1**.\n", 1),
        ("Arm #0", 0),
        ("Answer: Arm 1", 1),
        ("Arm 0 paid 0.2 in round 1, and arm 2 paid more.\nThe answer is 2.", 2),
        ("Answer: 1. No, wait. Final answer: 2", 2),
        ('{"answer": "2"}', 2),
        ("Answer: \\boxed{2}", 2),
        ("Arm 0 is poor, so I'll pick action 2 in round 1", 2),
        ("I won't choose arm 1; I choose arm 2", 2),
        ("<think>Answer: 0?</think> 1", 1),
        ("I think Answer: 1, hmm</think>Arm 2", 2),
        ("<thinking>Answer: 1?</thinking> I choose arm 2", 2),
        ("Here is my answer:\n\n1. Arm 2 is best", 2),
        ("Answer:\n1. Arm 1 is falling.\nI choose arm 2.", 2),
        ("Answer:\n2", 2),
        ("Answer - 2", 2),
        ("<answer>2</answer>", 2),
        ('{"arm": 2, "reason": "arm 1 fell"}', 2),
        ("Rather than pick arm 1, I’ll go with arm 2.", 2),
        ("If I choose arm 0 I lose. Arm 2 is the best", 2),
        ("Let's try arm 2, since arm 1 fell.", 2),
        ("Arm 1 has 0.3. So the best option is **Arm 2**.", 2),
        ("I would never choose arm 0; arm 2 is better.", None),
        ("I won't choose arm 1.", None),
        ("Avoid arm 1.", None),
        ("Let me look. Arm 0 last paid 0.", None),
        ("Arm 0\nArm 1", None),
        ("<think>Perhaps arm 0, but", None),
        ("Arm 0 or arm 1", None),
        ("Answer: 0 or 1", None),
        ("Answer: 1.5", None),
        ("Answer: -1", None),
        ("Answer: 3", None),
        ("Arm 1 paid well. Answer: 12", None),
        ("Arm 1 paid well. Answer: 0 or 2", None),
        ("In round 2 I am not sure", None),
        pytest.param("9" * 5000, None, id="a long number"),
        pytest.param("Answer: " + "arm: " * 200, None, id="a model that stutters"),
        ("", None),
    ],
)
def test_a_reply_is_read_only_if_it_names_one_action(reply, action):
    assert action_named(reply, np.array([True, True, True, False])) == action


def test_an_unreadable_reply_plays_any_available_action_and_leaves_the_next_world_alone():
    env, twin = (gym.make(ARMED, available=np.tile([True, False, True], (60, 1))) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    infos = [env.step(reply)[-1] for reply in ["pass", "1"] * 30]
    assert all(info["unreadable"] for info in infos)
    assert np.bincount([info["chosen"] for info in infos]) == pytest.approx([30, 0, 30], abs=10)
    env.reset(), twin.reset()
    assert np.array_equal(env.unwrapped.theta, twin.unwrapped.theta)


@pytest.mark.parametrize("env", IDS)
@pytest.mark.parametrize("late", [{}, {"delay": 1, "batch": 2}])
def test_a_model_learns_from_the_prompts_which_are_the_same_on_a_numeric_id(env, late):
    results = evaluate(env, chat(reader), seeds=5, keep_actions=True, **late)
    plain = evaluate(
        env.replace("Text/", "ing"), chat(reader), seeds=5, env_kwargs=gym.spec(env).kwargs, **late
    )
    turns = results.transcripts()
    assert turns.drop(columns="scenario").equals(plain.transcripts().drop(columns="scenario"))
    assert turns.action.tolist() == results.actions["model"].ravel().tolist()
    assert results.summary().share_of_random[0] < 0.7 and results.summary().unreadable[0] == 0


def test_numeric_agents_play_a_text_id_too():
    class Python(agents.SWUCB):
        def act(self, obs):
            return super().act(obs)

    regrets = evaluate(ARMED, ["sw-ucb", Python]).final_regret
    assert np.array_equal(regrets["sw-ucb"], regrets["Python"])


def test_replies_are_counted_escaped_and_not_paid_for_twice(capsys):
    prompts, limit = [], [10]

    def ask(prompt):
        if len(prompts) >= limit[0]:
            raise ConnectionError("no credit")
        prompts.append(prompt)
        return {"1": "<script>alert(1)</script>\ud83d", "2": None}.get(
            re.search(r"is round (\d)", prompt)[1], f"{prompt}0"
        )

    run = functools.partial(evaluate, ARMED, chat(ask), env_kwargs={"horizon": 8}, out="runs")
    with pytest.raises(drift_gym.AgentError, match=r"(?s)seed 1, in round 2.*no credit"):
        run()
    limit[0] = 99
    assert re.search(r"model +16 +4 +25.0%", str(run())) and len(prompts) == 10 + 8
    assert "stored episodes of 'model' are reused" in capsys.readouterr().err
    page = Path("runs/report.html").read_text()
    assert "&lt;script&gt;alert(1)" in page and "<script>" not in page and "25.0%" in page
    assert drift_gym.load_results("runs").transcripts().reply.tolist()[1:3] == ["", "0"]


def test_a_call_that_raises_is_retried_after_longer_and_longer_waits(waits):
    replies = iter([1, 1, 1, "2", 1, 1, 1, 1, "unused"])
    agent = agents.Chat(drift_gym.Problem("armed", 3, 9), ask=lambda prompt: next(replies).strip())
    assert agent.act(None) == 2 and waits == [1, 2, 4]
    with pytest.raises(AttributeError):
        agent.act(None)
    assert len(agent.transcript) == 1


def test_a_model_is_known_by_its_code_and_settings_but_not_by_its_counters():
    def asker(name, tokens=5):
        calls = 0

        def ask(prompt):
            nonlocal calls
            calls += 1
            return helper(prompt)

        def helper(prompt):
            return name * tokens

        return ask

    class Client:
        def __init__(self, name):
            self.name, self.spent, self.log = name, 0.0, []

        def __call__(self, prompt):
            return self.call(prompt) if self.spent < 9 else None

        def call(self, prompt):
            self.spent += 0.1
            self.log.append(prompt)
            return self.name

    def through(holder):
        return lambda prompt: holder.name

    def identity(ask, **options):
        return agent_identity(*parse_entrants(chat(ask, **options)))

    asks = [asker("a"), asker("b"), asker("a", 6), Client("a"), Client("b"), reader]
    asks += [functools.partial(lambda prompt, **_: "1", **{key: 0.5}) for key in ("top_p", "heat")]
    asks += [through(argparse.Namespace(name=Path(name))) for name in "ab"]
    asks += [functools.cache(asker(name)) for name in "cd"] + [Client(n).__call__ for n in "cd"]
    before = list(map(identity, asks))
    assert len({*before, identity(reader, history="raw")}) == len(asks) + 1
    assert all(ask("hello") for ask in asks) and list(map(identity, asks)) == before
    assert identity(reader, retries=9) == identity(reader)

    def subclass(reply):
        class Mine(agents.Chat):
            def __init__(self, problem, seed):
                super().__init__(problem, ask=lambda prompt: reply, seed=seed)

        return agent_identity(*parse_entrants(Mine))

    assert subclass("0") == subclass("0") != subclass("1")


def test_unreadable_replies_are_reported_wherever_they_are_played(capsys):
    class Mumbler:
        sees_as_trainers_do = True

        def __init__(self, problem, seed):
            self.replies = itertools.cycle(["1", "eh?"])

        def act(self, obs):
            return next(self.replies)

        def update(self, *feedback):
            pass

    wrapped = gym.wrappers.TransformObservation(gym.make(ARMED, horizon=4), str.upper, None)
    results = evaluate(wrapped, {"mine": Mumbler, "sw-ucb": "sw-ucb"} | chat(lambda prompt: "eh?"))
    assert results.summary().set_index("agent").unreadable.dropna().to_dict() == {
        "mine": 0.5,
        "model": 1,
    }
    assert results.transcripts().prompt.str.startswith("YOU ARE").all()
    for episodes in (1, 2):
        with pytest.warns(UserWarning, match="100.0% of the replies were unreadable"):
            data = drift_gym.collect(ARMED, chat(lambda prompt: "eh?"), episodes, out="set")
    assert data.unreadable.shape == (2, 60) and "are reused" in capsys.readouterr().err
    log = pd.DataFrame({"arm": ["a", "b"] * 20, "reward": [0, 1] * 20, "propensity": 0.5})
    assert (
        "100.0%"
        in str(drift_gym.replay(log, chat(lambda prompt: "eh?"), seeds=1)).split("Replies")[1]
    )


def test_the_command_line_names_the_function(cli, own_modules):
    Path("my_model.py").write_text("def ask(prompt):\n    return 'what?'\n")
    code, out, _ = cli(f"compare {ARMED} --agent chat,ask=my_model:ask --seeds 2 --set horizon=5")
    assert code == 0 and re.search(r" 10 +10 +100.0%", out)


def test_mistakes_are_named():
    problem = drift_gym.Problem("armed", 3, 9)
    with pytest.raises(TypeError, match="ask must be a function"):
        agents.Chat(problem, ask="gpt")
    with pytest.raises(TypeError, match="the reply's text, got a dict"):
        agents.Chat(problem, ask=lambda prompt: {}).act(None)
    with pytest.raises(ValueError, match="give history to it instead"):
        agents.Chat(problem, ask=reader, history="raw").act("a prompt")
    with pytest.raises(ValueError, match="history must be one of summary, raw"):
        gym.make(ARMED, history="short")
    with pytest.warns(UserWarning, match="each of this problem's 100,000 rounds"):
        agents.Chat(gym.make("DriftingArmed-v0"), ask=reader)


def test_words_that_a_users_wrapper_reads_are_no_transcript():
    env = gym.make("DriftingArmed-v0", horizon=5, drift=[[0, 1]] * 5)
    env = gym.wrappers.TransformAction(env, ["left", "right"].index, None)
    policy = functools.partial(agents.Pretrained, policy=lambda obs: "left")

    spec = dataclasses.replace(env.spec, id="Words-v0")
    with mock.patch.dict(gym.registry, {"Words-v0": spec}):
        results = evaluate("Words-v0", policy)
    assert results.final_regret["agent"].tolist() == [5, 5] and results.transcripts().empty
