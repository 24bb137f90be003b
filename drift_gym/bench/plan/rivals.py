"""The best tuned rival: whichever of some fifty simple agents did best on the other seeds."""

NAME, WIDE = "rival", "wide-rival"
_WINDOWS = (32, 128, 512, 2048, 8192, 32768)
_DISCOUNTS = (0.97, 0.99, 0.997, 0.999, 0.9999)
# The paper's radius is too wide by a different factor in each family.
_RADII = {
    "armed": (1, 0.3, 0.1, 0.03),
    "linear": (1, 0.3, 0.1, 0.03),
    "contextual": (0.3, 0.1, 0.03),
    "combinatorial": (0.3, 0.1, 0.03, 0.01),
    "glm": (0.003, 0.0003, 0.00003),
}
_OTHERS = [
    *(f"sw-ucb,tuning=practical,window={window}" for window in _WINDOWS[1::2]),
    "ts",
    "klucb",
    "adr",
    *(f"sw-ts,window={window}" for window in _WINDOWS[:-1]),
    *(f"d-ts,discount={discount}" for discount in _DISCOUNTS),
    *(f"eps-greedy,epsilon={e},step={step}" for e in (0.01, 0.05) for step in (0.003, 0.03, 0.3)),
    *(f"glr-klucb,restart={kind},forced=0.1,growing=false" for kind in ("local", "global")),
    "win-stay",
]
# What the wide rival adds. These helped on the development worlds, in one family or more.
_MORE = [
    "ts,exploration=0.4",
    *(f"sw-ts,window={window},exploration=0.4" for window in _WINDOWS[:-1]),
    *(f"d-ts,discount={discount},exploration=0.4" for discount in _DISCOUNTS),
]
_WEIGHTED = [
    f"weight-ucb,discount={d},exploration={r},ridge=0.1" for d in _DISCOUNTS for r in (0.3, 0.1)
]


def members(wide: bool = False) -> dict[str, tuple[str, ...]]:
    """Each member, with the families that it is tried on if it serves them."""
    found: dict[str, tuple[str, ...]] = {}
    for family, radii in _RADII.items():
        windows = [f"sw-ucb,window={w},exploration={r}" for w in _WINDOWS for r in radii]
        more = _MORE + _WEIGHTED * (family == "linear") if wide else []
        for member in windows + _OTHERS + more:
            found[member] = (*found.get(member, ()), family)
    return found
