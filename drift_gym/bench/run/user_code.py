"""Telling the user's own modules from ours and from installed libraries."""

import dis
import functools
import hashlib
import importlib.metadata
import importlib.util
import sysconfig
from pathlib import Path
from types import CodeType, ModuleType

from drift_gym.core.imports import PACKAGES

_LIBRARIES = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]
_LIBRARY_NAMES = {"site-packages", "dist-packages"}


def is_ours(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] in PACKAGES


def is_users(module: ModuleType | None) -> bool:
    """Whether a module is the user's own, rather than ours or an installed library's."""
    if module is None or is_ours(module):
        return False
    # Not getattr: a lazy module would import all of itself to answer.
    places = vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), None)
    return module.__name__ == "__main__" or (isinstance(places, str) and _is_users(places))


def source_digest(module: ModuleType) -> str | None:
    """Of a user's module as it was first seen since it was loaded.

    A script that is being run has none: a change to its seeds must not discard its agents' runs.
    """
    spec = vars(module).get("__spec__")
    if module.__name__ == "__main__" or not (spec and spec.has_location and is_users(module)):
        return None
    if not hasattr(spec, "source_digest"):  # each load makes a new spec
        spec.source_digest = hashlib.sha256(Path(spec.origin).read_bytes()).hexdigest()
    return spec.source_digest


def imported_files(code: CodeType, package: str | None) -> list[Path]:
    """The user's source files that a function may load with `import` statements of its own."""
    files: list[Path] = []
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            # A relative import can reach any module of the function's own package.
            for name in {step.argval.partition(".")[0], (package or "").partition(".")[0]}:
                files += _users_sources(name)
    for inner in code.co_consts:
        files += imported_files(inner, package) if isinstance(inner, CodeType) else []
    return sorted(set(files))


def _users_sources(name: str) -> list[Path]:
    try:
        spec = importlib.util.find_spec(name) if name and name not in PACKAGES else None
    except ValueError:  # a module that was made by hand
        return []
    if spec is None:
        return []
    folders = map(Path, spec.submodule_search_locations or ())
    files = [file for folder in folders if _is_users(str(folder)) for file in folder.rglob("*.py")]
    if spec.origin and spec.has_location and _is_users(spec.origin):
        files.append(Path(spec.origin))
    return files


@functools.cache
def _is_users(file: str) -> bool:
    path = Path(file).resolve()
    if any(map(path.is_relative_to, _LIBRARIES)) or _LIBRARY_NAMES & set(path.parts):
        return False
    return not any(
        path.relative_to(folder).parts[0] in _installed_in(folder) for folder in path.parents
    )


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """What an installer has put in a folder, as `pip install --target` does."""
    found = importlib.metadata.distributions(path=[str(folder)])
    # Without a RECORD, the files are those of a checkout that is being worked on.
    return {
        file.parts[0]
        for package in found
        if package.read_text("RECORD")
        for file in package.files or ()
    }
