"""Getting a set's files: from the data folder, or else from their pinned addresses."""

import csv
import os
from pathlib import Path
from typing import NamedTuple

import platformdirs
import pooch

from drift_gym.core.checks import DataMissing

SOURCES = Path(__file__).with_name("sources.csv")
_VARIABLE = "DRIFT_GYM_DATA"
_PATIENCE = 15  # seconds without an answer


class Source(NamedTuple):
    set: str
    file: str
    address: str
    sha256: str


def fetch(name: str) -> list[Path]:
    """The set's files, each with the right digest."""
    with SOURCES.open(encoding="utf-8", newline="") as file:
        sources = [Source(**row) for row in csv.DictReader(file) if row["set"] == name]
    given = os.environ.get(_VARIABLE)
    folder = Path(given or platformdirs.user_cache_path() / "drift-gym-data").expanduser()
    lacking = [source for source in sources if not _is_whole(folder, source)]
    for done, source in enumerate(lacking):
        path = folder / source.file
        if given and path.exists():  # the user's own, so not ours to replace
            raise DataMissing(
                f"{path} is damaged or another file, since its SHA-256 is not {source.sha256}. "
                f"Remove it, or replace it with {source.address}"
            )
        try:
            download = pooch.HTTPDownloader(progressbar=True, timeout=_PATIENCE)
            pooch.retrieve(source.address, source.sha256, source.file, folder, downloader=download)
        except (OSError, ValueError) as error:
            addresses = " ".join(source.address for source in lacking[done:])
            raise DataMissing(
                f"cannot download {source.file} ({_cause(error)}). Put these in {folder}, or in a "
                f"folder that {_VARIABLE} names: {addresses}"
            ) from None
    return [folder / source.file for source in sources]


def _is_whole(folder: Path, source: Source) -> bool:
    path = folder / source.file
    return path.is_file() and pooch.file_hash(str(path)) == source.sha256


def _cause(error: Exception) -> str:
    import requests

    if isinstance(error, requests.exceptions.SSLError):
        if "certificate" not in str(error).lower():
            return "no secure connection could be made"
        return (
            "the server's certificate is not trusted; behind a company's proxy, set "
            "REQUESTS_CA_BUNDLE to the file of its certificate"
        )
    if isinstance(error, requests.exceptions.ProxyError):
        return "the proxy refused, or cannot be reached; check HTTPS_PROXY"
    if isinstance(error, requests.Timeout):
        return f"no connection, or no answer within {_PATIENCE} s"
    if isinstance(error, requests.ConnectionError):
        return "no connection"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "it was cut short"
    return str(error) if isinstance(error, OSError) else "what came has the wrong digest"
