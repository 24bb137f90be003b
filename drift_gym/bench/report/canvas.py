"""What all figures share: colours, axes, legends, and fonts for users' names."""

import functools
import io
import warnings
from collections.abc import Mapping

import matplotlib.dates
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from drift_gym.bench.report.text import number

# Okabe and Ito's colours stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F3C8D")
_USUAL_FONT = "DejaVu Sans"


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
    axes.set_title(short(text), loc="left", parse_math=False)


def legend(figure: Figure, lines: Mapping[str, Artist], below: bool = False) -> None:
    # Texts are set afterwards, because a legend hides labels that start with an underscore.
    entries = list(lines.values()), [" "] * len(lines)
    if below:
        columns = max(70 // (max(map(len, map(short, lines)), default=0) + 8), 1)
        found = figure.legend(
            *entries, frameon=False, fontsize=9, loc="outside lower center", ncols=columns
        )
    else:
        found = figure.axes[0].legend(
            *entries, frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1)
        )
    for text, label in zip(found.get_texts(), lines, strict=True):
        text.set(text=short(label), parse_math=False)


def short(text: str) -> str:
    return text if len(text) <= 64 else f"{text[:61]}..."


def as_png(figure: Figure) -> tuple[bytes, str]:
    """Also a key to the texts that no installed font can draw, and that are numbered instead."""
    key, buffer = use_fonts(figure), io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue(), key


def use_fonts(figure: Figure) -> str:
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
