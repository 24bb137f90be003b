"""A bandit problem in words: the prompt for each round, and the action that a reply names."""

import collections
import re
import string
from collections.abc import Iterable

import gymnasium as gym
import numpy as np

from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.problem import Problem

FAMILIES = "armed", "linear"
CHARACTERS = f"{string.ascii_letters}{string.digits}{string.punctuation} \n"
_RECENT = {"summary": 10, "raw": 50}  # the rounds that each kind of history counts as recent
_LONGEST_RULES, _LONGEST_LINE, _LONGEST_NUMBER = 600, 200, 12  # in characters
_RIDGE = 0.01  # of a fit to the rewards, relative to an action's squared length

_RULES = {
    "armed": "Each arm has its own average reward, which you cannot see and which may change.",
    "linear": "An action's average reward is a weighted sum of its features. You cannot see the "
    "weights, and they may change.",
}
# Thoughts are left out. A chat template may have opened them, and a token limit may cut them off.
_THINKING = re.compile(r"\A.*</think(?:ing)?>|<think(?:ing)?>.*", re.DOTALL)
_NOUN = r"\b(?:arm|action|option)[ #:*_]*"
# All of "1.5", "2nd" or "0 or 2" is taken, so that no part of it passes for an action.
_NUMBER = rf"(-?\d+(?:(?:\.|\s*(?:,|/|or|and)\s*(?:{_NOUN})?)\d+)*[a-z]*)"
_FILLER = r"(?:is\b|- |\\text|\n*(?:arm|action|option)|[ :：=#*_`$'\"\[({}<>])*"
_ANSWER = re.compile(rf'(?:\banswer|\\boxed|"(?:arm|action|choice)"\s*:){_FILLER}{_NUMBER}')
# A mere mention is no choice: "avoid arm 1", "if I pick arm 1" and "arm 1 last paid" name none.
_CHOOSING = (
    r"(?:(?<!if )\b(?:i|i'll|i will|i'd|i would|let's|let me) |^|(?<=[.!] ))"
    r"(?:choose|pick|play|pull|select|try|take|go with|stick with|recommend)"
    r"|\b(?:my|the best) (?:choice|arm|action|option)"
)
_CHOICE = re.compile(rf"(?:{_CHOOSING}){_FILLER}{_NUMBER}", re.MULTILINE)
_BEST = re.compile(rf"(?<!if )(?<!whether ){_NOUN}(\d+)\** (?:is|looks|seems) (?:the )?best")
_ALONE = re.compile(rf"^[^\w\n-]*(?:{_NOUN})?(\d+)[^\w\n]*$", re.MULTILINE)


def action_named(reply: str, available: Array) -> int | None:
    """None if it names no action, an unavailable one, or several with no last word among them."""
    text = _THINKING.sub("", reply.lower().replace("’", "'"))
    named = _ANSWER.findall(text)[-1:]
    for weaker in (_CHOICE, _BEST, _ALONE):
        named = named or weaker.findall(text)
    offered = {str(action): action for action in np.flatnonzero(available).tolist()}
    return offered.get(named[0]) if len(set(named)) == 1 else None


class Prompts:
    """Writes prompts from what a learner may see. Their length does not grow with the horizon."""

    def __init__(self, problem: Problem, history: str) -> None:
        self._problem, self._history = problem, checks.choice("history", history, _RECENT)
        self._has_arms = checks.choice("for text, the family", problem.family, FAMILIES) == "armed"
        self._noun = "arm" if self._has_arms else "action"
        self.clear()

    def clear(self) -> None:
        dim, self._told = self._problem.dim, 0
        # Each holds a round's number, its action, that action's features, and its reward.
        self._recent = collections.deque[tuple[int, int, Array, float]]()
        self._gram, self._sums = np.zeros((dim, dim)), np.zeros(dim)  # of the rounds before those
        self._latest: dict[int, tuple[int, float]] = {}  # each arm's last round and reward

    def space(self) -> gym.spaces.Text:
        lines = _RECENT[self._history] + (self._problem.n_actions or 0) + 3
        line = _LONGEST_LINE + _LONGEST_NUMBER * self._problem.dim * (not self._has_arms)
        return gym.spaces.Text(_LONGEST_RULES + lines * line, charset=CHARACTERS)

    def record(self, obs: Array, action: int, reward: float) -> None:
        self._told, dim = self._told + 1, self._problem.dim
        features = np.eye(1, dim, action)[0] if self._has_arms else np.array(obs[action], float)
        self._recent.append((self._told, action, features, reward))
        self._latest[action] = self._told, reward
        if len(self._recent) > _RECENT[self._history]:
            _, _, features, reward = self._recent.popleft()
            self._gram += np.outer(features, features)
            self._sums += features * reward

    def write(self, played: int, obs: Array, available: Array) -> str:
        """The prompt for the round that follows so many others."""
        noun, horizon, offered = (
            self._noun,
            self._problem.horizon,
            np.flatnonzero(available).tolist(),
        )
        lines = [
            f"You are playing a game of {horizon} rounds. In each you choose one {noun}, and get "
            f"a random reward. {_RULES[self._problem.family]} Earn as much as you can in all.",
            "",
            *self._past(),
            "",
            f"This is round {played + 1}. You may choose:",
            *(self._name(k, () if self._has_arms else obs[k]) for k in offered),
            "",
            f'Which {noun} do you choose? End your reply with "Answer:" and its number.',
        ]
        return "\n".join(lines)

    def _past(self) -> list[str]:
        if not self._told:
            return ["You have seen no reward yet."]
        if self._history == "raw":
            return [
                f"Round {round}: {self._name(action, features)} paid {reward:.3g}."
                for round, action, features, reward in self._recent
            ]
        firsts, _, rows, rewards = map(np.array, zip(*self._recent, strict=True))
        spans = {f"rounds {firsts[0]} to {self._told}": (rows.T @ rows, rewards @ rows)}
        if firsts[0] > 1:
            spans[f"rounds 1 to {firsts[0] - 1}"] = self._gram, self._sums
        if self._has_arms:
            return [self._about_arm(arm, spans) for arm in range(self._problem.dim)]
        ridge = _RIDGE * self._problem.action_norm**2 * np.eye(self._problem.dim)
        return [
            f"The weights that best fit {span} are {_listed(np.linalg.solve(gram + ridge, sums))}."
            for span, (gram, sums) in spans.items()
        ]

    def _about_arm(self, arm: int, spans: dict[str, tuple[Array, Array]]) -> str:
        if arm not in self._latest:
            return f"Arm {arm} has not been tried."
        round, reward = self._latest[arm]
        text = f"Arm {arm} last paid {reward:.3g}, in round {round}."
        for span, (gram, sums) in spans.items():
            if plays := int(gram[arm, arm]):
                mean = sums[arm] / plays
                text += f" In {span} it averaged {mean:.3g} over {plays} play{'s' * (plays > 1)}."
        return text

    def _name(self, action: int, features: Iterable[float]) -> str:
        return (
            f"Arm {action}" if self._has_arms else f"Action {action}, features {_listed(features)}"
        )


def _listed(values: Iterable[float]) -> str:
    return f"({', '.join(f'{value:.3g}' for value in values)})"
