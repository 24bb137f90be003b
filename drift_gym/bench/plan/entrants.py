"""The agents of an experiment: how each is named, checked and built."""

import contextlib
import functools
import inspect
import numbers
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from drift_gym.bench.analysis.groups import CANDIDATE
from drift_gym.bench.plan import rivals
from drift_gym.bench.plan.calling import NO_MASK, BatchOfOne, takes_mask
from drift_gym.bench.plan.options import Options, parse_value, split_commas, split_pair
from drift_gym.bench.plan.registry import find_agent
from drift_gym.bench.plan.testbed import Testbed
from drift_gym.core import checks
from drift_gym.core.compiled.fingerprint import is_ours
from drift_gym.core.interfaces import REFERENCES, RIVAL, Agent, loop_of
from drift_gym.core.problem import FAMILIES
from drift_gym.core.spaces import WRAPPED_SPACES
from drift_gym.core.timing import AT_ONCE

_USAGE = (
    "; it is called as Agent(problem, seed=...), or with seeds=[...] if its class has "
    "batched = True. Bind its other arguments with functools.partial. For a function from an "
    "observation to an action, give partial(agents.Pretrained, policy=function); for one from a "
    "prompt to a reply, partial(agents.Chat, ask=function)"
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
    def is_batched(self) -> bool:
        return getattr(self.kind, "batched", False) is True

    @property
    def reads_text(self) -> bool:
        return getattr(self.kind, "reads_text", False) is True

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
            agent = self.factory(testbed.problem, **self._seeding(seed), **(self.options | options))
        finally:
            WRAPPED_SPACES.reset(before)
        return BatchOfOne(agent, testbed) if self.is_batched else agent

    def _seeding(self, seed: int) -> Options:
        return {"seeds": [seed]} if self.is_batched else {"seed": seed}

    def plays_seeds_at_once(self, testbed: Testbed) -> bool:
        """If not, even a batched agent is built for one seed at a time."""
        if self._truths() or not testbed.has_vector:
            return False
        if hasattr(self.kind, "for_seeds") and is_ours(self.kind):  # it depends on the policy
            with contextlib.suppress(Exception):  # its runs will report that
                return self.build_batch(testbed, [0]) is not None
        return self.is_batched

    def build_batch(self, testbed: Testbed, seeds: list[int]) -> Any:
        if self.is_batched:
            return self.factory(testbed.problem, seeds=list(seeds), **self.options)
        single: Any = self.build(testbed, seeds[0])
        return single.for_seeds(seeds)

    def _stand_ins(self) -> Options:
        return {option: _STAND_INS[option] for option in self._truths()}

    def check_names(self, subject: str, options: Mapping[str, object]) -> None:
        if not _is_open_ended(signature := inspect.signature(self.factory)):
            checks.known_keys(subject, options, option_names(signature))
        if options.keys() & self._seeding(0):
            raise ValueError("its seed comes from seeds")

    def vet(self, testbed: Testbed) -> bool:
        """Refuse wrong options before any work. True if it surely runs in the compiled loop."""
        try:
            self.check_names("it", self.options)
            inspect.signature(self.factory).bind(
                testbed.problem, **self._seeding(0), **self.options
            )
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


def one_agent(name: str, agent: object) -> tuple[str, list[Entrant]]:
    """The label of its row, and those who play for it: more than one for a group."""
    entrants = parse_entrants(agent)
    for entrant in entrants:
        if entrant.label == "agent":  # a partial has no name of its own
            entrant.label = name_of_partial(entrant.factory) or entrant.label
    rows = list(dict.fromkeys(entrant.row for entrant in entrants))
    if len(rows) != 1:
        raise ValueError(f"{name} must be one agent, got {len(rows)}")
    return rows[0], entrants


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
        for part in ("base", "detector", "ask"):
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
