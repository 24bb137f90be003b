"""Numbers as people write them: 1,234.5 and 1.234,5, 12%, $3, (4), yes and no."""

import numpy as np
import pandas as pd

from drift_gym.core.checks import Array

_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "nat", "-", "--", "–", "—")
_YES = ("yes", "y", "true", "t", "on", "ja", "wahr", "oui", "vrai", "si", "sí", "да", "是", "✓")
_NO = ("no", "n", "false", "f", "off", "nein", "falsch", "non", "faux", "нет", "否", "✗")
_GAPS = " '’\u00a0\u202f\u2009"
_CURRENCY = r"[a-z]{0,2}\$|[€£¥₹₽₩₺₫฿]|^(rp|rs)\.?|usd|eur|gbp|brl|inr|zł|руб\.?"
_WITH_DECIMAL_COMMA = r"r\$|brl|^rp|[₺₫₽]|zł|руб"


def _pattern(point: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{group}{_GAPS}]\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}}"
    pattern = rf"[+-]?(({grouped}|\d+)([{point}]\d*)?|[{point}]\d+)(e[+-]?\d+)?"
    return pattern.replace(r"\d", "[0-9]")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Spelling:
    """A column's distinct texts, and which decimal mark each of them could be using."""

    def __init__(self, texts: pd.Series) -> None:
        texts = texts.str.strip().str.lower()
        self.blank = texts.isin(_BLANKS).to_numpy(bool)
        self.factor, self.groups_by_dots = np.ones(len(texts)), False
        if texts.str.contains(r"[^0-9.,+-]").any():
            texts = (
                texts.str.normalize("NFKC").mask(texts.isin(_YES), "1").mask(texts.isin(_NO), "0")
            )
            self.groups_by_dots = bool(texts.str.contains(_WITH_DECIMAL_COMMA).any())
            self.factor[texts.str.endswith("%").to_numpy(bool)] = 100
            texts = texts.str.replace(r"^\((.*)\)$", r"-\1", regex=True).str.replace("−", "-")
            texts = texts.str.replace(f"[{_GAPS}]*({_CURRENCY}|%$)[{_GAPS}]*|^'", "", regex=True)
        self.texts = texts
        self.fits = {m: texts.str.fullmatch(p).to_numpy(bool) for m, p in _PATTERNS.items()}

    def evidence(self, mark: str) -> int:
        """How many texts make sense only with this decimal mark."""
        return int((self.fits[mark] & ~self.fits[other(mark)]).sum())

    def doubtful(self) -> str | None:
        """A text such as 1,234, whose value depends on the mark."""
        both = self.texts[self.fits["."] & self.fits[","]]
        return next(iter(both[both.str.fullmatch(r"[+-]?\d+[.,]\d+")]), None)

    def has_bare_integers(self) -> bool:
        return bool(self.texts.str.fullmatch(r"[+-]?[0-9]+").any())

    def values(self, mark: str) -> Array:
        """NaN where a text is blank or not a number."""
        plain = self.texts.where(self.fits[mark]).str.replace(r"(\d),(\d\d),", r"\1\2", regex=True)
        plain = plain.str.replace(f"[{other(mark)}{_GAPS}+]", "", regex=True).str.replace(",", ".")
        return plain.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan) / self.factor


def other(mark: str) -> str:
    return "," if mark == "." else "."


def seconds(texts: pd.Series) -> Array:
    """Durations written as h:mm:ss; NaN for any other text."""
    parts = texts.str.strip().str.extract(r"^([0-9]+):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)$")
    return parts.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan) @ [3600, 60, 1]
