"""All that a service knows, and its form as arrays: for a saved file, a pickle or a store."""

import dataclasses
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from agents.live import inputs
from agents.live.contexts import Encoder
from agents.live.ledger import Entry
from agents.live.model import LiveModel
from drift_gym.core import checks
from drift_gym.core.checks import Array
from drift_gym.core.files import check_format

FORMAT = 2
_ENTRIES = ("waiting", "unlogged")
_TALLIES = ("decisions", "rewarded", "expired", "ignored")


@dataclasses.dataclass
class Service:
    model: LiveModel
    wait: float
    tally: dict[str, int] = dataclasses.field(default_factory=lambda: dict.fromkeys(_TALLIES, 0))
    on_clock: bool = True  # False while the caller gives the times
    waiting: Iterable[Entry] = ()  # from a store, they can be read only once
    unlogged: list[Entry] = dataclasses.field(default_factory=list)
    set_back: float | None = None
    log: str | None = None
    origin: str | None = None  # shared by a store, the file that it began from, and its backups


def to_arrays(service: Service) -> dict[str, Array]:
    """The model must not change meanwhile."""
    description = np.frombuffer(b"".join(describe(service)), np.uint8)
    return model_arrays(service) | {"live": description}


def model_arrays(service: Service) -> dict[str, Array]:
    return {name: part.array.copy() for name, part in service.model.saved().items()}


def describe(service: Service) -> Iterator[bytes]:
    """All but the model's arrays, as JSON in small pieces.

    No other thread runs during a call of `dumps`, and very many decisions may be waiting.
    """
    offers: dict[int, tuple[int, object]] = {}  # by identity: entries share their arms
    for start, name in zip("{,", _ENTRIES, strict=True):
        yield f'{start}"{name}":['.encode()
        for position, entry in enumerate(getattr(service, name)):
            offer, _ = offers.setdefault(id(entry.arms), (len(offers), entry.arms))
            text = json.dumps([*entry.record(offer), entry.reward])
            yield (b"," if position else b"") + text.encode()
        yield b"]"
    rest = {key: value for key, value in vars(service).items() if key not in ("model", *_ENTRIES)}
    rest |= {"format": FORMAT, "offers": [arms for _, arms in offers.values()]}
    for name, value in (service.model.described() | rest).items():
        yield f',"{name}":{json.dumps(value)}'.encode()
    yield b"}"


def from_arrays(arrays: Mapping[str, Array], **settings: float) -> Service:
    """The `settings` replace those that were saved."""
    saved = json.loads(arrays["live"].tobytes()) | settings
    check_format("the service", saved["format"], FORMAT)
    if saved["format"] < 2:
        saved |= {"unlogged": [], "set_back": None}
        # That format was also written with columns that the filters had refused.
        del saved["columns"][len(arrays["policy.scaling.centre"]) :]
    names = inputs.arm_names(arm for arm, _ in sorted(saved["slots"], key=lambda pair: pair[1]))
    encoder = Encoder(saved["features"], saved["columns"])
    floor = checks.number("floor", saved["floor"], 0, 1)
    model = LiveModel(list(names), encoder, saved["rewards"], floor, None)
    model.restore(saved, arrays)
    offers = list(map(tuple, saved.get("offers", ())))

    def entry(fields: list[Any]) -> Entry:
        made, key, arms, context, arm, probability, deadline, reward = fields
        if not model.knows(arm):
            raise inputs.unknown_arm(arm, names)
        arms = offers[arms] if isinstance(arms, int) else inputs.interned(tuple(arms))
        reward = None if reward is None else inputs.reward(reward, model.rewards)
        made, context = inputs.seconds(made), encoder.read(context)
        return Entry(made, key, arms, context, arm, probability, float(deadline), reward)

    return Service(
        model,
        checks.number("wait", saved["wait"]),
        {name: int(saved["tally"][name]) for name in _TALLIES},
        bool(saved["on_clock"]),
        list(map(entry, saved["waiting"])),
        list(map(entry, saved["unlogged"])),
        saved["set_back"] and inputs.seconds(saved["set_back"]),
        saved["log"] and str(saved["log"]),
        saved.get("origin"),
    )
