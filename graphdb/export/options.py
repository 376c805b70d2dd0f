"""What an export or a report may be asked for."""

from __future__ import annotations

from pydantic import Field

from graphdb.runtime.spelling import Vocabulary
from graphdb.runtime.validation import Options, Text, Texts

VOCABULARY = Vocabulary(("output", "snapshot", "results", "format"))


class SnapshotOption(Options):
    """The choice of one snapshot, which exports, reports and the steps of jobs share."""

    snapshot: Text | None = Field(None, description="a snapshot's label")


class ExportOptions(SnapshotOption):
    """The options of an export. `results` names the saved results to add as attributes of the nodes."""

    results: Texts = Field(default_factory=list)
    format: Text | None = Field(None, description="the name of a format")
