"""A language model as an agent."""

import warnings
from collections.abc import Callable
from time import sleep
from typing import Any

import numpy as np

from agents.base.inputs import check_reward
from agents.engine.draws import seeds
from drift_gym.core import checks
from drift_gym.core.interfaces import Info, Mask
from drift_gym.core.problem import ProblemSource, problem_of
from drift_gym.wrappers.prompts import FAMILIES, Prompts, action_named

_FIRST_WAIT, _LONGEST_WAIT = 1.0, 60.0  # seconds before a retry; it doubles each time
_MANY_CALLS = 2000  # in an episode


class Chat:
    """Asks a language model for each action. A reply that names none plays at random.

    On a `DriftText/` id it passes on the environment's prompt. Elsewhere it writes the same one.

    Arguments:
        ask: a function from a prompt to the model's reply. Each prompt stands alone.
        history: where it writes the prompts, "summary" (the default) or "raw".
        retries: how often a call that raises is tried again, before the run fails.

    Attributes:
        transcript: for each round, its `prompt`, `reply` and `action`, and if it was `unreadable`.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("drift_gym:DriftText/Armed-v0")
        >>> Chat(env, ask=lambda prompt: "I would try arm 2.").act(env.reset(seed=0)[0])
        'Answer: 2'
    """

    families, sees_as_trainers_do, reads_text = FAMILIES, False, True

    def __init__(
        self,
        env: ProblemSource,
        *,
        ask: Callable[[str], str | None],
        history: str | None = None,
        retries: int = 3,
        seed: int | None = None,
    ) -> None:
        if not callable(ask):
            raise TypeError(f"ask must be a function from a prompt to a reply, got {ask!r}")
        self.problem, self._ask, self._history = problem_of(env), ask, history
        self._prompts = Prompts(self.problem, "summary" if history is None else history)
        self._retries = checks.integer("retries", retries, 0, 1000)
        self._rng = np.random.default_rng(seeds(checks.seed("seed", seed)))
        self.transcript: list[Info] = []
        if self.problem.horizon > _MANY_CALLS:
            warnings.warn(
                f"Chat calls its model in each of this problem's {self.problem.horizon:,} rounds; "
                "set a shorter horizon, or use a DriftText/ id",
                stacklevel=2,
            )

    def act(self, obs: Any, mask: Mask = None) -> Any:
        """The action's index; or, given a prompt, a reply that names it plainly."""
        is_text = isinstance(obs, str)
        if is_text and self._history is not None:
            raise ValueError("this environment writes the prompts, so give history to it instead")
        count = self.problem.n_actions or len(obs)
        available = np.ones(count, bool) if mask is None else np.asarray(mask, bool)
        prompt = obs if is_text else self._prompts.write(len(self.transcript), obs, available)
        named = action_named(reply := self._reply(prompt), available)
        action = int(self._rng.choice(np.flatnonzero(available))) if named is None else named
        self.transcript.append(
            {"prompt": prompt, "reply": reply, "action": action, "unreadable": named is None}
        )
        return f"Answer: {action}" if is_text else action

    def update(self, obs: Any, action: Any, reward: float, info: Info | None = None) -> None:
        if not isinstance(obs, str):
            action = checks.index(action, self.problem.n_actions or len(obs))
            self._prompts.record(obs, action, check_reward(reward))

    def _reply(self, prompt: str) -> str:
        for attempt in range(self._retries + 1):
            try:
                reply = self._ask(prompt)
                break
            except Exception:
                if attempt == self._retries:  # an outage must not be scored as random play
                    raise
                sleep(min(_FIRST_WAIT * 2**attempt, _LONGEST_WAIT))
        if not isinstance(reply, str | None):  # some clients give None for a refusal
            raise TypeError(f"ask must return the reply's text, got a {type(reply).__name__}")
        # Some libraries repeat the prompt. Half of a surrogate pair could not be saved.
        return (reply or "").removeprefix(prompt).encode(errors="replace").decode()
