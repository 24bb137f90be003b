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

    def __init__(
        self, drift: Mapping[str, object], options_of: Mapping[str, Collection[str]]
    ) -> None:
        self._options_of = options_of
        self._options: Options = _with_lists({"kind": None} | dict(drift))
        self.kinds = [checks.choice("drift kind", k, options_of) for k in self._options["kind"]]
        others = self._options.keys() - {"kind"}
        checks.known_keys(f"drift {self._name}", dict.fromkeys(others), self._known())

    @property
    def is_single(self) -> bool:
        return all(len(self._options.get(key, ())) <= 1 for key in _CHOSEN)

    def examples(self) -> Iterator[Options]:
        """Single drifts that between them use every listed value."""
        for kind in self.kinds:
            options = self._of(kind, self._options)
            lists = {key: options[key] for key in _CHOSEN if key in options}
            for place in range(max(map(len, lists.values()))):
                yield options | {key: values[place % len(values)] for key, values in lists.items()}

    def draw(self, picks: Mapping[str, object], rng: Generator) -> Options:
        """A single drift. `picks` are the options of `reset`, which replace the drift's own."""
        allowed = ["kind", *(key for key in self._known() if key in _CHOSEN)]
        checks.known_keys(f"with the drift {self._name}, reset options", picks, allowed)
        options = self._options | _with_lists(picks)
        # The problem's bounds were worked out for the listed kinds, and hold for no other.
        kinds = [checks.choice("here, the kind", kind, self.kinds) for kind in options["kind"]]
        traits = picks.keys() - {"kind"}
        if not (able := [kind for kind in kinds if traits <= set(self._options_of[kind])]):
            raise ValueError(f"drift {kinds[0]!r} has no {min(traits)!r}")
        options = self._of(able[rng.integers(len(able))], options)
        lists = {key: options[key] for key in _CHOSEN if key in options}
        return options | {key: values[rng.integers(len(values))] for key, values in lists.items()}

    @property
    def _name(self) -> str:
        return " or ".join(map(repr, dict.fromkeys(self.kinds)))

    def _known(self) -> list[str]:
        return list(dict.fromkeys(key for kind in self.kinds for key in self._options_of[kind]))

    def _of(self, kind: str, options: Options) -> Options:
        own = self._options_of[kind]
        return {"kind": [kind]} | {key: value for key, value in options.items() if key in own}


def lists_kinds(drift: object) -> bool:
    """Whether it is a list of names, and not of numbers."""
    return isinstance(drift, list | tuple) and any(isinstance(each, str) for each in drift)


def _with_lists(options: Mapping[str, Any]) -> Options:
    """Whatever may be a list is one."""
    found = dict(options)
    for key in found.keys() & set(_CHOSEN):
        is_list = isinstance(found[key], list | tuple | range | np.ndarray)
        found[key] = list(found[key]) if is_list else [found[key]]
        if not found[key]:
            raise ValueError(f"drift {key} must list at least one value")
    return found
