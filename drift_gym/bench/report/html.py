"""The pieces of a report page. It is one file, and fits a narrow screen."""

import base64
import html
from collections.abc import Iterable

from matplotlib.figure import Figure

import drift_gym
from drift_gym.bench.report.canvas import as_png
from drift_gym.bench.report.text import TextTable

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white;
       max-width: 70rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin-top: 2.5rem; border-bottom: 1px solid #ddd; }
p, li { max-width: 50rem; }
.verdict { border-left: 4px solid #0072b2; background: #f2f8fc; padding: .1rem 1rem; }
.table { overflow-x: auto; }
table { border-collapse: collapse; margin-bottom: 1rem; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #e6e6e6; }
td { white-space: nowrap; }
.text { text-align: left; white-space: normal; min-width: 6rem; }
.caption { font-weight: 600; margin-bottom: .3rem; }
.grid { display: grid; gap: 1rem;
        grid-template-columns: repeat(auto-fill, minmax(min(100%, 21rem), 1fr)); }
figure { margin: 1rem 0; }
img { max-width: 100%; }
figcaption, summary, footer { color: #555; font-size: .9rem; }
figure { display: flex; flex-direction: column; align-items: start; }
.named figcaption { order: -1; color: inherit; font-weight: 600; }
@media (max-width: 30rem) { table { font-size: 13px; } th, td { padding: .25rem .35rem; } }
footer { margin-top: 2rem; }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f6f6f6; padding: .6rem; }
"""


def page(title: str, parts: Iterable[str]) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title)}<style>{_STYLE}</style>{tag('h1', title)}"
        + "\n".join(parts)
        + f"<footer>Made by drift-gym {drift_gym.__version__}.</footer></html>"
    )


def tag(name: str, text: str) -> str:
    return f"<{name}>{html.escape(text)}</{name}>"


def box(kind: str, parts: Iterable[str]) -> str:
    return f'<div class="{kind}">{"".join(parts)}</div>'


def notes(texts: Iterable[str]) -> str:
    items = "".join(tag("li", f"{text[0].upper()}{text[1:]}.") for text in dict.fromkeys(texts))
    return items and f'<p class="caption">What was dropped or assumed</p><ul>{items}</ul>'


def picture(figure: Figure, title: str, caption: str = "") -> tuple[str, bytes]:
    """The figure as HTML, and as PNG."""
    png, key = as_png(figure)
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img alt="{html.escape(title)}" src="{source}">'
    return f"<figure>{image}{tag('figcaption', f'{caption} {key}'.strip())}</figure>", png


def table(shown: TextTable) -> str:
    def line(name: str, cells: list[str]) -> str:
        kinds = [' class="text"' * (i < shown.text_columns) for i in range(len(cells))]
        pairs = zip(kinds, cells, strict=True)
        return (
            f"<tr>{''.join(f'<{name}{kind}>{html.escape(c)}</{name}>' for kind, c in pairs)}</tr>"
        )

    rows = line("th", shown.header) + "".join(line("td", row) for row in shown.rows)
    caption = shown.title and f'<p class="caption">{html.escape(shown.title)}</p>'
    note = tag("p", shown.note) if shown.note else ""
    return caption + box("table", [f"<table>{rows}</table>"]) + note
