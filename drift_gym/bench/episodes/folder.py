"""Episodes on disk: `episodes.json`, and a NumPy file for each array, which grows part by part."""

import contextlib
import io
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from drift_gym.core.checks import Array
from drift_gym.core.files import check_format, refuse_database, write_atomically

FORMAT = 1
MANIFEST, _LOCK = "episodes.json", ".lock"
Arrays = dict[str, Array]
Origin = dict[str, Any]  # all that decides what the episodes hold


class Folder:
    """A part counts once the manifest does, so a crash loses only the part that was being added.

    Attributes:
        count: the episodes that it holds.
    """

    def __init__(self, path: Path, origin: Origin, wanted: int) -> None:
        self._path, self.count, names = path, 0, []
        if (path / MANIFEST).exists():
            stored, arrays = read(path)
            self.count, names = stored["episodes"], list(arrays)
            changed = [key for key in origin if stored["origin"].get(key) != origin[key]]
            if self.count and changed:
                key = changed[0]
                change = f"{key} was {stored['origin'].get(key)}, and is now {origin[key]}"
                raise ValueError(f"{path} holds other episodes ({change}); choose another folder")
        elif any(file.name != _LOCK for file in path.iterdir()):
            raise ValueError(f"{path} holds other files; choose a new or an empty folder")
        self._manifest = {"format": FORMAT, "origin": origin, "wanted": max(wanted, self.count)}
        self._commit(names)

    def add(self, arrays: Arrays) -> None:
        for name, rows in arrays.items():
            _append(self._path / f"{name}.npy", self.count, np.ascontiguousarray(rows))
        self.count += len(arrays["actions"])
        self._commit(list(arrays))

    def _commit(self, names: list[str]) -> None:
        manifest = self._manifest | {"episodes": self.count, "arrays": names}
        write_atomically(self._path / MANIFEST, json.dumps(manifest, indent=2))


@contextlib.contextmanager
def writing(path: Path, origin: Origin, wanted: int) -> Iterator[Folder]:
    if path.is_file():
        raise ValueError(f"episodes go into a folder, but {path} is a file")
    path.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(filelock.FileLock(path / _LOCK, timeout=0))
        except filelock.Timeout:
            raise ValueError(f"another process is writing to {path}") from None
        except NotImplementedError:  # the disk has no locks
            pass
        yield Folder(path, origin, wanted)


def _append(path: Path, count: int, rows: Array) -> None:
    """NumPy pads a header so that the first axis can grow without moving the data."""
    header, facts = io.BytesIO(), np.lib.format.header_data_from_array_1_0(rows)
    facts["shape"] = count + len(rows), *rows.shape[1:]
    np.lib.format.write_array_header_1_0(header, facts)
    end = header.tell() + count * rows[:1].nbytes
    with path.open("r+b" if count else "wb") as file:
        # The rows go first, so that the header never promises more than the file has.
        for place, content in ((end, rows.data), (0, header.getbuffer())):
            file.seek(place)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())


def read(path: Path) -> tuple[dict[str, Any], Arrays]:
    """The manifest, and the arrays, which stay on disk."""
    if not (path / MANIFEST).is_file():
        raise ValueError(f"{path} is not a folder of episodes: it has no {MANIFEST}")
    with _blaming(path / MANIFEST):
        manifest = dict(json.loads((path / MANIFEST).read_bytes()))
    check_format(path, manifest.get("format"), FORMAT)
    with _blaming(path / MANIFEST):
        count, origin = int(manifest["episodes"]), manifest["origin"]
        manifest["wanted"], origin["seed"] = int(manifest["wanted"]), int(origin["seed"])
        files = [path / f"{name}.npy" for name in manifest["arrays"]]
    arrays = {}
    for file in files:
        refuse_database(file)
        with _blaming(file):
            arrays[file.stem] = rows = np.load(file, mmap_mode="r")[:count]
            if len(rows) != count:
                raise ValueError(f"it has {len(rows):,} of the {count:,} episodes")
    return manifest, arrays


@contextlib.contextmanager
def _blaming(file: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, EOFError, FileNotFoundError) as error:
        raise ValueError(f"{file} is damaged ({type(error).__name__}: {error})") from None
