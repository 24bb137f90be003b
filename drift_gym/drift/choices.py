"""A named drift with lists in it, from which each episode draws one kind and one of each trait."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from drift_gym.core import checks
from drift_gym.drift.wild import TRAITS

Options = dict[str, Any]  # a drift's kind, and its options
_CHOSEN = "kind", *TRAITS, "world"  # what may be a list, and what `reset` may set


class Choices:
    """`options_of` names each kind's own options. An option applies to the kinds that have it."""

    def __init__(self, drift: Any, options_of: Mapping[str, Collection[str]]) -> None:
        self._options_of, self._members = options_of, list[Options]()  # each of one kind
        for named in drift if lists_kinds(drift) else [drift]:
            options = _with_lists(
                {"kind": None, **named} if isinstance(named, Mapping) else {"kind": named}
            )
            kinds = [checks.choice("drift kind", kind, options_of) for kind in options.pop("kind")]
            checks.known_keys(f"drift {_either(kinds)}", options, self._known(kinds))
            for kind in kinds:
                own = {key: value for key, value in options.items() if key in options_of[kind]}
                self._members.append({"kind": [kind]} | own)
        self.kinds = list(dict.fromkeys(member["kind"][0] for member in self._members))

    @property
    def is_single(self) -> bool:
        first, *others = self._members
        return not others and all(len(values) == 1 for values in _lists(first).values())

    def examples(self) -> Iterator[Options]:
        """Single drifts that between them use every listed kind and trait."""
        for member in self._members:
            lists = _lists(member)
            for place in range(max(len(lists[key]) for key in lists if key != "world")):
                yield member | {key: values[place % len(values)] for key, values in lists.items()}

    def draw(self, picks: Mapping[str, object], rng: Generator) -> Options:
        """A single drift. `picks` are the options of `reset`, which replace the drift's own."""
        allowed = ["kind", *(key for key in self._known(self.kinds) if key in _CHOSEN)]
        checks.known_keys(f"with the drift {_either(self.kinds)}, reset options", picks, allowed)
        traits = _with_lists(picks)
        kinds = traits.pop("kind", self.kinds)
        for kind in kinds:  # the problem's bounds hold for no other
            checks.choice("since reset picks among the kinds in `drift`, kind", kind, self.kinds)
        able = [kind for kind in kinds if traits.keys() <= set(self._options_of[kind])]
        if not (members := [member for member in self._members if member["kind"][0] in able]):
            raise ValueError(f"drift {_either(kinds)} has no {min(traits)!r}")
        options = members[rng.integers(len(members))] | traits
        return options | {
            key: each[rng.integers(len(each))] for key, each in _lists(options).items()
        }

    def _known(self, kinds: list[str]) -> list[str]:
        return list(dict.fromkeys(key for kind in kinds for key in self._options_of[kind]))


def lists_kinds(drift: object) -> bool:
    """Whether it is a list of named drifts, and not of numbers."""
    return isinstance(drift, list | tuple) and any(isinstance(d, str | Mapping) for d in drift)


def _either(kinds: list[str]) -> str:
    return " or ".join(map(repr, dict.fromkeys(kinds)))


def _lists(options: Options) -> Options:
    return {key: options[key] for key in _CHOSEN if key in options}


def _with_lists(options: Mapping[str, Any]) -> Options:
    """Whatever may be a list is one."""
    found = dict(options)
    for key in found.keys() & set(_CHOSEN):
        is_list = isinstance(found[key], list | tuple | range | np.ndarray)
        found[key] = list(found[key]) if is_list else [found[key]]
        if not found[key]:
            raise ValueError(f"drift {key} must list at least one value")
    for world in found.get("world", ()):
        checks.seed("drift world", world)
    return found
