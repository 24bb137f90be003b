"""The agents of an experiment: how each is named, checked and built."""

import functools
import inspect
import numbers
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from drift_gym.bench.analysis.groups import CANDIDATE
from drift_gym.bench.plan import rivals
from drift_gym.bench.plan.options import Options, parse_value, split_commas, split_pair
from drift_gym.bench.plan.registry import find_agent
from drift_gym.bench.plan.testbed import Testbed
from drift_gym.core import checks
from drift_gym.core.compiled.fingerprint import is_ours
from drift_gym.core.interfaces import REFERENCES, RIVAL, Agent, loop_of
from drift_gym.core.problem import FAMILIES
from drift_gym.core.spaces import WRAPPED_SPACES
from drift_gym.core.timing import AT_ONCE

NO_MASK = "takes no mask, but not every action is available here: it needs act(obs, mask)"
_USAGE = (
    "; it is called as Agent(problem, seed=...). For a function from an observation to an action, "
    "give functools.partial(agents.Pretrained, policy=function)"
)
_RESTART_ORACLE = "restart-oracle"
_STAND_INS = {"budget": 1.0, "changes": []}  # for a truth, before any episode has begun
_SALT = 0x5EED


@dataclass
class Entrant:
    """`group` names the row that shows the best of its entrants."""

    label: str
    factory: Any
    options: Options = field(default_factory=dict)
    name: str | None = None  # a built-in agent's
    group: str = ""
    only: tuple[str, ...] | None = None  # for a rival: it silently sits out other families
    swept: Options = field(default_factory=dict)  # those of its options that a sweep or search set

    def given(self, options: Options) -> "Entrant":
        return replace(self, options=self.options | options, swept=self.swept | options)

    @property
    def row(self) -> str:
        return self.group or self.label

    @property
    def kind(self) -> Any:
        """Its class, even behind a `functools.partial`."""
        return getattr(self.factory, "func", self.factory)

    @property
    def role(self) -> str:
        if self.only is not None:
            return CANDIDATE
        if self._truths() or self.name == _RESTART_ORACLE:
            return "oracle"
        return "agent" if self.options.get("budget") is None else "told"

    def _truths(self) -> list[str]:
        """The options whose value comes from the environment."""
        return [option for option in _STAND_INS if str(self.options.get(option)) == "oracle"]

    def serves(self, family: str) -> bool:
        own = getattr(self.kind, "families", FAMILIES)
        return family in own and (self.only is None or family in self.only)

    def users_code(self) -> dict[str, object]:
        """The agent and its parts, as far as the user wrote them."""
        parts = {name: value for name, value in self.options.items() if callable(value)}
        return parts if self.name else parts | {"agent": self.factory, "options": self.options}

    def takes(self, option: str, values: Iterable[object], testbed: Testbed) -> bool:
        """Whether it has this option, and has not been given a value for it."""
        signature = inspect.signature(self.factory)
        is_set = option in self.options or option in getattr(self.factory, "keywords", ())
        if is_set or self.only is not None or option == "seed":
            return False
        if option in option_names(signature) or not _is_open_ended(signature):
            return option in option_names(signature)
        for value in values:  # only trying can show where its **kwargs lead
            try:
                self._construct(testbed, 0, self._stand_ins() | {option: value})
                return True
            except Exception as error:
                refusal = str(error)
        if "keyword argument" not in refusal:
            warnings.warn(
                f"the sweep of {option} leaves out agent {self.label!r}, which plays the same at "
                f"every value: {refusal}",
                stacklevel=2,
            )
        return False

    def misfit(self, testbed: Testbed) -> str | None:
        """Why it cannot play under a testbed's conditions, if it cannot."""
        if (truths := self._truths()) and not testbed.truths():
            return f"cannot play here: this world does not tell an oracle its true {truths[0]}"
        if testbed.timing != AT_ONCE and not self.takes_late_rewards:
            return "needs each reward before its next action, so it takes no delay or batch"
        acts = [kind.act for kind in self._classes() if hasattr(kind, "act")]
        return NO_MASK if testbed.has_masks and not all(takes_mask(a, 1) for a in acts) else None

    @property
    def takes_late_rewards(self) -> bool:
        return all(getattr(kind, "takes_late_rewards", True) for kind in self._classes())

    def _classes(self) -> list[Any]:
        return [getattr(kind, "func", kind) for kind in (self.factory, self.options.get("base"))]

    def build(self, testbed: Testbed, seed: int) -> Agent:
        """An agent for the episode that the testbed was just reset to."""
        truth = {option: testbed.truths()[option]() for option in self._truths()}
        if testbed.draws_from_the_seed and not is_ours(self.kind):  # ours derive their own stream
            # Or the agent's default_rng(seed) would draw the very numbers that the world does.
            seed = int(np.random.SeedSequence([_SALT, seed]).generate_state(1)[0]) >> 1
        return self._construct(testbed, seed, truth)

    def _construct(self, testbed: Testbed, seed: int, options: Options) -> Agent:
        before = WRAPPED_SPACES.set(testbed.spaces)
        try:
            return self.factory(testbed.problem, seed=seed, **(self.options | options))
        finally:
            WRAPPED_SPACES.reset(before)

    def _stand_ins(self) -> Options:
        return {option: _STAND_INS[option] for option in self._truths()}

    def check_names(self, subject: str, options: Mapping[str, object]) -> None:
        if not _is_open_ended(signature := inspect.signature(self.factory)):
            checks.known_keys(subject, options, option_names(signature))
        if "seed" in options:
            raise ValueError("its seed comes from seeds")

    def vet(self, testbed: Testbed) -> bool:
        """Refuse wrong options before any work. True if it surely runs in the compiled loop."""
        try:
            self.check_names("it", self.options)
            inspect.signature(self.factory).bind(testbed.problem, seed=0, **self.options)
            if self.name is None:  # a user's agent may be costly to build, and may fail alone
                return False
            agent = self._construct(testbed, 0, self._stand_ins())
        except TypeError as error:
            usage = "" if self.name else _USAGE
            raise TypeError(f"agent {self.label!r}: {error}{usage}") from None
        except (ValueError, ImportError) as error:
            raise ValueError(f"agent {self.label!r}: {error}") from None
        return loop_of(agent) is not None


def _is_open_ended(signature: inspect.Signature) -> bool:
    return any(
        parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values()
    )


def takes_mask(act: Callable[..., object], unbound: int = 0) -> bool:
    """A second argument counts as one, unless its default shows that it is a setting."""
    rest = list(inspect.signature(act).parameters.values())[unbound:]
    if any(p.name == "mask" or p.kind is p.VAR_POSITIONAL for p in rest):
        return True
    return any(
        p.kind <= p.POSITIONAL_OR_KEYWORD and p.default in (None, p.empty) for p in rest[1:2]
    )


def option_names(signature: inspect.Signature) -> list[str]:
    parameters = list(signature.parameters.values())[1:]
    return [p.name for p in parameters if p.name != "seed" and p.kind is not p.VAR_KEYWORD]


def parse_entrants(agents: object) -> list[Entrant]:
    """From one agent, a list, or a dict of labels. A list under a label is a hindsight group."""
    if isinstance(agents, Mapping):
        entrants = []
        for label, agent in agents.items():
            if not isinstance(label, str) or not label:
                raise TypeError(f"an agent's label must be text, got {label!r}")
            if isinstance(agent, list | tuple) and agent:
                entrants += _told_apart([_entrant(member, None, label) for member in agent])
            else:
                entrants += _entrants(agent, label)
    else:
        listed = agents if isinstance(agents, list | tuple) else [agents]
        entrants = _told_apart([each for agent in listed for each in _entrants(agent, None)])
    return entrants


def _told_apart(entrants: list[Entrant]) -> list[Entrant]:
    """Partials, lambdas and models have no names of their own, so a list of them shares one."""
    for label in {entrant.label for entrant in entrants}:
        alike = [entrant for entrant in entrants if entrant.label == label]
        objects = {id(entrant.options.get("policy", entrant.factory)) for entrant in alike}
        if len(alike) == 1 or len(objects) < len(alike):  # the same one twice is a mistake
            continue
        names = [name_of_partial(entrant.factory) for entrant in alike]
        for number, (entrant, name) in enumerate(zip(alike, names, strict=True), start=1):
            prefix = f"{entrant.group}: " if entrant.group else ""
            is_telling = name and names.count(name) == 1
            entrant.label = f"{prefix}{name}" if is_telling else f"{label} #{number}"
    return entrants


def name_of_partial(factory: object) -> str:
    if not isinstance(factory, functools.partial):
        return ""
    plain = [f"{k}={v}" for k, v in factory.keywords.items() if isinstance(v, str | numbers.Number)]
    return ",".join([getattr(factory.func, "__name__", "agent"), *plain])


def check_labels(entrants: list[Entrant]) -> None:
    if not entrants:
        raise ValueError("agents must name at least one agent")
    seen = {*REFERENCES, *(entrant.group for entrant in entrants)}
    for entrant in entrants:
        if entrant.label in seen:
            raise ValueError(f"the label {entrant.label!r} is taken; give each agent its own")
        seen.add(entrant.label)


def _entrants(agent: object, label: str | None) -> list[Entrant]:
    if not (isinstance(agent, str) and agent in (rivals.NAME, rivals.WIDE)):
        return [_entrant(agent, label)]
    members = rivals.members(wide=agent == rivals.WIDE).items()
    return [replace(_entrant(name, None, label or RIVAL), only=only) for name, only in members]


def _entrant(agent: object, label: str | None, group: str = "") -> Entrant:
    if isinstance(agent, str):
        name, *pairs = (part.strip() for part in split_commas(agent))
        texts = dict(split_pair(pair, f"an option of agent {name!r}") for pair in pairs)
        options = {key: parse_value(text) for key, text in texts.items()}
        for part in ("base", "detector"):
            if ":" not in name and ":" in str(options.get(part)):  # so its code goes to workers
                options[part] = find_agent(options[part])
        if name == _RESTART_ORACLE:
            options.setdefault("changes", "oracle")
        entrant = Entrant(label or agent, find_agent(name), options, None if ":" in name else name)
    elif hasattr(agent, "predict") and not inspect.isclass(agent):
        name = type(agent).__name__
        entrant = Entrant(label or name, find_agent("pretrained"), {"policy": agent}, "pretrained")
    elif callable(agent) and (inspect.isclass(agent) or not hasattr(agent, "forward")):
        entrant = Entrant(label or getattr(agent, "__name__", "agent"), agent)
    else:
        raise TypeError(
            f"agents must be names or classes, since each seed needs a fresh one; got {agent!r}"
            + _USAGE
        )
    if group:
        entrant.label, entrant.group = f"{group}: {entrant.label}", group
    return entrant
