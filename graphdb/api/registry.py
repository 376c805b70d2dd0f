"""Finds procedures through the `graphdb.procedures` entry-point group, built-in and plugged-in alike."""

from __future__ import annotations

import copyreg
import functools
import importlib
import pkgutil
import warnings
from collections.abc import Iterator
from importlib.metadata import entry_points
from typing import Any

from graphdb.api.declaration import Procedure
from graphdb.runtime.errors import UsageError, suggest

GROUP = "graphdb.procedures"


@functools.cache
def all_procedures() -> dict[str, Procedure]:
    """Return every procedure by its name in lower case, loading them on the first call.

    A plug-in that fails to load, or offers a name that is taken, gives a warning. Built-in procedures keep their names.
    """
    found: dict[str, Procedure] = {}
    for entry in sorted(entry_points(group=GROUP), key=lambda entry: (entry.value != GROUP, entry.name)):
        try:
            offered = list(_procedures_in(entry.load()))
        except Exception as error:
            if entry.value == GROUP:
                raise
            warnings.warn(f"The plug-in {entry.name!r} failed to load ({error}); mend or uninstall it.", stacklevel=1)
            continue
        for one in offered:
            if found.setdefault(one.name.lower(), one) is not one:
                warnings.warn(f"The plug-in {entry.name!r} offers {one.name}, a name already taken.", stacklevel=1)
    return dict(sorted(found.items()))


def find_procedure(name: str) -> Procedure:
    """Return the procedure of this name in any letter case, or raise an error that suggests one."""
    known = all_procedures()
    if name.lower() not in known:
        raise UsageError(f"There is no procedure {name!r}; {suggest(name, known, 'see `graphdb procedures`.')}")
    return known[name.lower()]


# A procedure travels to another process by its name.
copyreg.pickle(Procedure, lambda procedure: (find_procedure, (procedure.name,)))


def _procedures_in(target: Any) -> Iterator[Procedure]:
    """Yield the procedures of an entry point: one, a module's, or those of every module in a package."""
    if isinstance(target, Procedure):
        yield target
        return
    yield from (value for value in vars(target).values() if isinstance(value, Procedure))
    for child in pkgutil.iter_modules(getattr(target, "__path__", []), f"{target.__name__}."):
        if not child.name.endswith(".__main__"):
            yield from _procedures_in(importlib.import_module(child.name))
