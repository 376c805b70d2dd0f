"""What tells whether saved rows are those that a call would give."""

from __future__ import annotations

from graphdb.api import Series
from graphdb.engine.binding import BoundCall
from graphdb.engine.subjects import Subject
from graphdb.runtime.version import VERSION
from graphdb.storage.checksums import digest

PLACEMENT = ("snapshot", "part", "save_as")
"""The options that choose rows or say where they go, and change none."""


def stamps_of(call: BoundCall, subject: Subject) -> dict[str, str]:
    """Return for each snapshot a digest of all that its rows depend on. In a series, that is the earlier ones too."""
    procedure = call.procedure
    # Stamps that were stored before there were these options must still match.
    unset_ends = [end for end in ("since", "until") if end not in procedure.parameters and not call.arguments[end]]
    settings = {name: value for name, value in call.arguments.items() if name not in (*PLACEMENT, *unset_ends)}
    settings |= {name: (lookup.text, lookup.digest()) for name, lookup in call.lookups.items()}
    directed = call.graph and call.graph.recipe.directed
    base = digest(procedure.name, VERSION + procedure.code_version, directed, settings)
    looks_back = procedure.takes is Series or procedure.earlier(call.arguments)
    stamps = {}
    for label, fingerprint in subject.fingerprints.items():
        stamps[label] = digest(base, label, fingerprint)
        if looks_back:
            base = stamps[label]
    return stamps
