"""stable-baselines3's learners as online agents.

`model.learn` owns its loop: it re-seeds the environment and runs on past the horizon. So these
classes feed the library's own buffers and call its own `train`, one round at a time.
"""

import warnings
from typing import Any, ClassVar

import numpy as np

from agents.sb3.network import Network, Spaces
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.imports import from_extra
from drift_gym.core.interfaces import Action, Info
from drift_gym.core.problem import ProblemSource, problem_of
from drift_gym.wrappers.recent import DISCOUNTS

Extra = tuple[object, ...]  # what the buffer stores beside an action


class _Online(Network):
    takes_late_rewards = False
    _preset: ClassVar[dict[str, float]]
    _algorithm: ClassVar[str]

    def __init__(
        self, env: ProblemSource, *, feedback: bool = False, seed: int | None = None, **options: Any
    ) -> None:
        library, self.problem = from_extra("sb3", "stable_baselines3"), problem_of(env)
        discounts = DISCOUNTS if feedback else None
        self._spaces = Spaces(self.problem, discounts, discrete=self._algorithm == "DQN")
        seed = checks.seed("seed", seed)
        seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed % 2**32
        if isinstance(options.get("train_freq"), list):  # as text, a pair is written [4,step]
            options["train_freq"] = tuple(options["train_freq"])
        settings = {"device": "cpu", **self._preset, **options}
        with self._seeding():
            try:
                build = getattr(library, self._algorithm)
                self.model = build("MlpPolicy", self._spaces, seed=seed, **settings)
            except AssertionError as error:
                raise ValueError(str(error)) from None
        self._check_options(options)
        self.model.set_logger(library.common.logger.Logger(None, []))
        self._asked: Any = None
        self._reward: float | None = None

    def act(self, obs: Array) -> Any:
        seen = self._spaces.encode(obs)
        with self._own_randomness():
            if self._reward is not None:  # a transition is whole once the next observation is in
                self.model.num_timesteps += 1
                progress = min(self.model.num_timesteps, self.problem.horizon)
                self.model._update_current_progress_remaining(progress, self.problem.horizon)
                before, choice, extra = self._asked
                self._store(before, choice, extra, np.array([self._reward]), seen)
            self._asked, self._reward = (seen, *self._choose(seen)), None
        return self._spaces.decode(self._asked[1])

    def update(self, obs: Array, action: Action, reward: float, info: Info | None = None) -> None:
        if self._asked is None or self._reward is not None:
            raise ValueError(f"{self._algorithm} needs each update right after its own act")
        self._reward = self._spaces.record(obs, action, reward, info)

    def _check_options(self, options: dict[str, object]) -> None:
        if unused := [name for name in ("tensorboard_log", "verbose") if options.get(name)]:
            warnings.warn(f"{' and '.join(unused)}: an online agent keeps no log", stacklevel=3)

    def _choose(self, seen: Array) -> tuple[Array, Extra]:
        import torch

        self.model.policy.set_training_mode(False)
        step, every = self.model.rollout_buffer.pos, self.model.sde_sample_freq
        if self.model.use_sde:  # as in collect_rollouts, which draws twice at a rollout's start
            for _ in range((step == 0) + (every > 0 and step % every == 0)):
                self.model.policy.reset_noise(1)
        with torch.no_grad():
            tensor = torch.as_tensor(seen, device=self.model.device)
            choice, value, log_chance = self.model.policy(tensor)
        return choice.cpu().numpy(), (value, log_chance)

    def _store(self, seen: Array, choice: Array, extra: Extra, reward: Array, after: Array) -> None:
        import torch

        buffer = self.model.rollout_buffer
        buffer.add(seen, choice.reshape(1, -1), reward, np.zeros(1), *extra)
        if buffer.full:
            with torch.no_grad():
                tensor = torch.as_tensor(after, device=self.model.device)
                last = self.model.policy.predict_values(tensor)
            buffer.compute_returns_and_advantage(last, np.zeros(1))
            self.model.train()
            buffer.reset()


class PPO(_Online):
    """stable-baselines3's PPO, learning online. Other options go to the library.

    Arguments:
        feedback: add recent feedback to the observation, as `wrappers.RecentFeedback` does.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = PPO(Problem("armed", 2), learning_rate=0.001, seed=0)
        >>> agent.act([0.0]) in (0, 1)
        True
    """

    _algorithm = "PPO"
    _preset: ClassVar = {
        "gamma": 0.0,
        "n_steps": 64,
        "batch_size": 64,
        "n_epochs": 4,
        "learning_rate": 3e-3,
        "ent_coef": 0.02,
    }


class A2C(_Online):
    """stable-baselines3's A2C, learning online. Other options go to the library.

    Arguments:
        feedback: as for PPO.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = A2C(Problem("armed", 2), learning_rate=0.001, seed=0)
        >>> agent.act([0.0]) in (0, 1)
        True
    """

    _algorithm = "A2C"
    _preset: ClassVar = {"gamma": 0.0, "n_steps": 8, "learning_rate": 3e-3, "ent_coef": 0.02}


class DQN(_Online):
    """stable-baselines3's DQN, learning online. Other options go to the library.

    Arguments:
        feedback: as for PPO.

    Examples:
        >>> from drift_gym import Problem
        >>> agent = DQN(Problem("armed", 2), learning_rate=0.001, seed=0)
        >>> agent.act([0.0]) in (0, 1)
        True
    """

    _algorithm = "DQN"
    _preset: ClassVar = {
        "gamma": 0.0,
        "buffer_size": 1000,
        "learning_rate": 3e-3,
        "exploration_fraction": 0.05,
    }

    def _check_options(self, options: dict[str, object]) -> None:
        super()._check_options(options)
        if self.model.train_freq.unit.value != "step":
            raise ValueError(
                "train_freq must count steps: the run is one episode, "
                "so training by episode would learn nothing before its end"
            )
        checks.integer("train_freq", self.model.train_freq.frequency)

    def _choose(self, seen: Array) -> tuple[Array, Extra]:
        self.model.policy.set_training_mode(False)
        if self.model.num_timesteps < self.model.learning_starts:
            return np.array([self.model.action_space.sample()]), ()
        return self.model.predict(seen, deterministic=False)[0], ()

    def _store(self, seen: Array, choice: Array, extra: Extra, reward: Array, after: Array) -> None:
        model, steps = self.model, self.model.num_timesteps
        model.replay_buffer.add(seen, after, choice, reward, np.zeros(1), [{}])
        model._on_step()
        every = model.train_freq.frequency
        if steps > model.learning_starts and steps % every == 0 and model.gradient_steps:
            gradient_steps = model.gradient_steps if model.gradient_steps > 0 else every
            model.train(gradient_steps, model.batch_size)
