"""Which files the path of a job's step stands for."""

from __future__ import annotations

from fnmatch import fnmatchcase
from pathlib import Path


def covers(where: str, path: str) -> bool:
    """Say whether `path` is the file `where`, lies somewhere in that folder, or fits that pattern."""
    return Path(path).is_relative_to(where) or fnmatchcase(path, where.replace("**/", "*"))
