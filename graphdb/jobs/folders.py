"""Which files the path of a job's step stands for."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from graphdb.storage.own_files import is_own_file

_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload", ".filepart")
_NO_DELIVERIES = ("lost+found", "_temporary")  # a file system's own folder, and Spark's for what it is still writing


def covers(where: str, path: str) -> bool:
    """Say whether `path` is the file `where`, lies somewhere in that folder, or fits that pattern."""
    if Path(path).is_relative_to(where):
        return True
    pattern = re.sub(r"\{(date|time|snapshot)\}", "*", where)
    if "**" in pattern:
        return fnmatchcase(path, pattern.replace("**/", "*"))
    is_dated = pattern != where  # then it may be a folder's name
    return Path(path).match(pattern) or (is_dated and any(folder.match(pattern) for folder in Path(path).parents))


def is_finished(path: str) -> bool:
    """Say whether the name is that of a finished file or folder, and not one that a program uses while it writes."""
    return not path.endswith(_UNFINISHED) and not os.path.basename(path).startswith("~$")


def _is_delivery(path: str) -> bool:
    return is_finished(path) and not os.path.basename(path).startswith(".")


@dataclass
class Subfolders:
    """What lies in the subfolders of a watched folder, at any depth."""

    folder: str
    other_steps: list[str]
    """The paths that the job's other steps name. What they name inside the folder is left to them."""
    files: list[str] = field(default_factory=list, init=False)
    faults: list[OSError] = field(default_factory=list, init=False)
    """One for each subfolder that could not be listed."""

    def __post_init__(self) -> None:
        self.other_steps = [path for path in self.other_steps if Path(self.folder) in Path(path).parents]
        # No link to a folder is followed, since it may lead in a circle or out of the allowed folders.
        for parent, folders, names in os.walk(self.folder, onerror=self.faults.append):
            folders[:] = [name for name in folders if self._may_hold_deliveries(os.path.join(parent, name))]
            paths = (os.path.join(parent, name) for name in names)
            self.files += [path for path in paths if _is_delivery(path) and self.includes(path)]

    def includes(self, path: str) -> bool:
        """Say whether the path lies in a subfolder, and belongs to no other step."""
        if Path(self.folder) not in Path(path).parent.parents:
            return False
        return not any(covers(other, path) for other in self.other_steps)

    @staticmethod
    def _may_hold_deliveries(folder: str) -> bool:
        return _is_delivery(folder) and os.path.basename(folder) not in _NO_DELIVERIES and not is_own_file(folder)
