"""From bytes to text, in whichever encoding a file was saved."""

import codecs
import io
import itertools
import re

from drift_gym.data.notes import note

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Western text has only these beyond ASCII, and never many in a row. Eth and thorn suggest Turkish.
_NOT_WESTERN = re.compile(r"[^\0-\x7fÀ-ÏÑ-Üßà-ïñ-üŒœ€£°©®«»¡¿‘’“”–—…\xa0]|[^\0-\x7f]{3}")


def decode(raw: bytes, encoding: str | None) -> str:
    """Text in the given encoding, the marked one, UTF-8, or else the likeliest code page."""
    encoding = encoding or next((name for m, name in _MARKS.items() if raw.startswith(m)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise ValueError(f"it cannot be read as {encoding} text: {error}") from None
        lenient = raw[: 2**24].decode(errors="replace")
        if len(lenient) - len(lenient.encode("ascii", "ignore")) > 4 * lenient.count("\ufffd"):
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise ValueError(f"it is UTF-8 text with a stray byte on line {line}") from None
        encoding = _code_page(raw)
        note(f"it is not UTF-8, so it was read as {encoding}; set read.encoding to change that")
        return decode(raw, encoding)
    if "\0" in text:
        raise ValueError("it holds NUL bytes, so it is not text, an xlsx workbook or Parquet")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _code_page(raw: bytes) -> str:
    import charset_normalizer

    unusual = (line for line in io.BytesIO(raw) if not line.isascii())
    sample = b"".join(itertools.islice(unusual, 200))[:100_000]
    if not _NOT_WESTERN.search(sample.decode("cp1252", errors="replace")):
        return "cp1252"
    matches = charset_normalizer.from_bytes(sample)
    best = matches.best()
    # A few accented letters fit many code pages, and the Western one is by far the commonest.
    if best is None or any("cp1252" in match.could_be_from_charset for match in matches):
        return "cp1252"
    return best.encoding if not best.encoding.startswith("utf") else "cp1252"
