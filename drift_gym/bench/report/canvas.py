"""What all figures share: colours, axes, legends, and fonts for users' names."""

import functools
import io
import os
import warnings
import zlib
from collections.abc import Mapping
from typing import Any

import matplotlib.dates
import matplotlib.ticker
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from drift_gym.bench.report.text import FORMULA, number
from drift_gym.core.files import refuse_database
from drift_gym.core.interfaces import BEST_FIXED, LOGGED, RANDOM, RIVAL

# Okabe and Ito's colours stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D")
_USUAL_FONT = "DejaVu Sans"
_LEGEND_ROW, _LETTER = 0.2, 0.065  # inches
_MOST_COLUMNS = 3
_REFERENCE_LINES = {RANDOM: ":", BEST_FIXED: "--", LOGGED: "-."}
DASHES = ("-", (0, (5, 1)), (0, (1, 1)), (0, (4, 1, 1, 1)))
_USUAL = ("tracker", "sw-ucb", "bob", "ucb", "eps-greedy", "ts", RIVAL)
_USUAL_COLOURS = dict(zip(_USUAL, COLOURS, strict=True))
_OTHER_COLOURS = (
    *("#332288", "#117733", "#999933", "#882255", "#CC3311", "#44AA99"),
    *("#EE3377", "#8C564B", "#000000", "#AA4499", "#66A61E"),
)


class PrintableFigure(Figure):
    """Embeds TrueType fonts, since publishers refuse the Type 3 ones that are the default."""

    def savefig(self, fname: Any, **kwargs: Any) -> None:
        if isinstance(fname, str | os.PathLike):
            refuse_database(fname)
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(fname, **kwargs)


def new_figure(width: float, height: float) -> Figure:
    return PrintableFigure(figsize=(width, height), layout="constrained")


def panels(count: int) -> list[Axes]:
    """In a new figure."""
    columns = min(count, _MOST_COLUMNS)
    rows = -(-count // columns)
    figure = new_figure(7.0, 3.4) if count == 1 else new_figure(4.5 * columns, 3.6 * rows)
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def styles(labels: list[str]) -> list[tuple[str, dict[str, Any]]]:
    """A label alone sets its colour. Two that share one in a figure get different dashes."""
    found: list[tuple[str, dict[str, Any]]] = []
    for label in labels:
        other = _OTHER_COLOURS[zlib.crc32(label.encode(errors="replace")) % len(_OTHER_COLOURS)]
        colour = "0.35" if label in _REFERENCE_LINES else _USUAL_COLOURS.get(label.lower(), other)
        alike = sum(style["color"] == colour for _, style in found)
        dashes = _REFERENCE_LINES.get(label, DASHES[alike % len(DASHES)])
        found.append((label, {"color": colour, "linestyle": dashes, "linewidth": 1.8}))
    return found


def log_ticks(axis: Axis) -> None:
    axis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_minor_locator(matplotlib.ticker.NullLocator())


def plain(text: str) -> str:
    """For a name from a data file: matplotlib draws the result letter for letter."""
    return short(text).replace("$", r"\$")


def typeset(label: str) -> str:
    """For a label that the user wrote: what is a formula stays one."""
    parts = FORMULA.split(label)
    if len(parts) == 1:
        return plain(label)
    parts[::2] = [text.replace("$", r"\$") for text in parts[::2]]
    try:
        MathTextParser("path").parse("".join(parts))
    except ValueError:
        return plain(label)
    return "".join(parts)


def dress(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(short(y), parse_math=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: number(value))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def by_date(axes: Axes) -> None:
    ticks = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(ticks)
    axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(ticks))


def title(axes: Axes, text: str) -> None:
    """The text comes from `plain` or `typeset`, as do a legend's."""
    axes.set_title(text, loc="left", fontsize="medium")


def legend(axes: Axes, lines: Mapping[str, Artist], place: str = "beside") -> None:
    """The place is "beside" the axes, "below" the figure, or "inside"."""
    # Texts are set afterwards, because a legend hides labels that start with an underscore.
    entries, figure = (list(lines.values()), [" "] * len(lines)), axes.figure
    look: dict[str, Any] = {"frameon": False, "fontsize": "small"}
    longest = max(map(len, lines), default=0)
    if place == "below":
        assert isinstance(figure, Figure)
        columns = max(64 // (longest + 9), 1)
        found = figure.legend(*entries, loc="outside lower center", ncols=columns, **look)
        figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * -(-len(lines) // columns))
    elif place == "beside":
        assert isinstance(figure, Figure)
        found = axes.legend(*entries, loc="upper left", bbox_to_anchor=(1, 1), **look)
        figure.set_figheight(max(figure.get_figheight(), _LEGEND_ROW * len(lines) + 0.5))
        figure.set_figwidth(figure.get_figwidth() + _LETTER * max(longest - 36, 0))
    else:
        look |= {"frameon": True, "edgecolor": "none"}  # or curves would run through the text
        found = axes.legend(*entries, **look)
    for text, label in zip(found.get_texts(), lines, strict=True):
        is_formula = "$" in label.replace(r"\$", "")
        text.set(text=label if is_formula else label.replace(r"\$", "$"), parse_math=is_formula)


def short(text: str) -> str:
    return text if len(text) <= 64 else f"{text[:61]}..."


def as_png(figure: Figure) -> tuple[bytes, str]:
    """Also a key to the texts that no installed font can draw, and that are numbered instead."""
    key, buffer = use_fonts(figure), io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue(), key


def as_pdf(figure: Figure) -> bytes:
    """After `as_png`, which settles the fonts."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()


def use_fonts(figure: Artist) -> str:
    numbered: dict[str, str] = {}
    for text in figure.findobj(Text):
        if (content := text.get_text()).isascii():
            continue
        if font := _font_for(content.replace("\n", "")):
            text.set_fontfamily(font)
        else:
            text.set_text(numbered.setdefault(content, f"[{len(numbered) + 1}]"))
    return "; ".join(f"{mark} is {content}" for content, mark in numbered.items())


@functools.lru_cache(maxsize=256)
def _font_for(text: str) -> str | None:
    fonts = font_manager.fontManager.ttflist
    for font in sorted(fonts, key=lambda font: font.name != _USUAL_FONT):
        if "Last Resort" not in font.name and set(map(ord, text)) <= _letters(font.fname):
            return font.name
    return None


@functools.cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # since removed, or of a kind that cannot be drawn
        return frozenset()
