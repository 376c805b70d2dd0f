"""Tells one version of a plug-in's code from another, so that saved rows of the old code are not reused."""

from __future__ import annotations

import ast
import hashlib
import importlib.util
import secrets
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

MOST_FILES = 2000


def code_version(function: Callable[..., Any]) -> str:
    """Return a digest of the function's package, and of what that imports. Call it when the function is defined.

    It is empty for graphdb's own procedures, which the release's version covers. Where the code cannot be read, it
    is a value that never comes again.
    """
    package = function.__module__.partition(".")[0]
    if package == "graphdb":
        return ""
    try:
        return _digest(package, Path(function.__code__.co_filename))
    except (OSError, SyntaxError, ValueError, ImportError, AttributeError):
        return secrets.token_hex(16)


def _digest(package: str, own_file: Path) -> str:
    found = hashlib.sha256()
    waiting = [own_file, *_files_of(package)]
    met = {package, "graphdb", *sys.stdlib_module_names}
    for number, path in enumerate(waiting):  # it grows by the files of each import
        if number > MOST_FILES:
            raise ValueError("too many files")
        if path.suffix != ".py":
            found.update(_size_and_time(path))
            continue
        source = path.read_bytes()
        found.update(source)
        for name in sorted(_imports(source) - met):
            met.add(name)
            if library := _installed_file(name):  # an upgrade writes it anew
                found.update(_size_and_time(library))
            else:
                waiting += _files_of(name)
    return found.hexdigest()[:32]


def _size_and_time(path: Path) -> bytes:
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns}".encode()


def _imports(source: bytes) -> set[str]:
    """Return the top-level packages that a file imports, inside its functions too."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
    return {name.partition(".")[0] for name in names}


def _installed_file(package: str) -> Path | None:
    """Return the first file of a library that was installed with its package manager."""
    spec = importlib.util.find_spec(package)
    if not spec or not spec.origin or not spec.submodule_search_locations:
        return None
    is_installed = "dist-packages" in spec.origin or "site-packages" in spec.origin
    return Path(spec.origin) if is_installed else None


def _files_of(package: str) -> Iterator[Path]:
    spec = importlib.util.find_spec(package)
    if not spec:
        return
    if spec.has_location and spec.origin and not spec.submodule_search_locations:
        yield Path(spec.origin)
    for folder in spec.submodule_search_locations or ():
        paths = sorted(Path(folder).rglob("*"))
        yield from (path for path in paths if path.is_file() and "__pycache__" not in path.parts)
