"""Names as people write them, and when two of them are the same."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

# In the languages that exports most often come in. Other words are found by their sums.
TOTAL_WORD = re.compile(
    r"(?i)\W*(grand |sub-?|overall )?(tota+l[es]?|totaux|totalt|sum|summe|suma|somme|gesamt\w*"
    r"|insgesamt|razem|celkem|toplam|yhteensä|итого|всего|合計|合计|all$|総計|总计|합계)(?!\w)"
)


def tidy(value: object) -> str:
    """A name without stray spaces; 3988.0 from a spreadsheet is 3988."""
    if isinstance(value, float | np.floating) and value.is_integer():
        value = int(value)
    if isinstance(value, Decimal) and value.is_finite() and value == int(value):
        value = int(value)
    return " ".join(unicodedata.normalize("NFC", str(value)).strip("\ufeff\u200b").split())


def key(value: object) -> str:
    """Names are the same if their keys are."""
    name = unicodedata.normalize("NFKC", tidy(value)).casefold()
    return re.sub(r"^(\d+)\.0+$", r"\1", name)


def listing(names: Iterable[object], most: int = 12) -> str:
    texts = list(map(str, names))
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def title_key(name: object) -> str:
    """For columns, `ad_name` is `Ad name`."""
    return key(name).replace("_", " ").replace("-", " ")


def natural(name: str) -> tuple[bool, int, str]:
    """A sort key: numbers by their value, and then words."""
    return not name.isdecimal(), len(name) if name.isdecimal() else 0, name
