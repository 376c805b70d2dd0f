"""The few options that the interface's methods take by name."""

from __future__ import annotations

from typing import Any

from pydantic import Field

from graphdb.runtime.errors import UsageError
from graphdb.runtime.spelling import option
from graphdb.runtime.validation import Options, Switch, Text, Whole, validated


class CallOptions(Options):
    graph: str | None = Field(None, description="a graph's name")
    into: str | None = Field(None, description="a graph's name")
    snapshot: Text | None = Field(None, description="a snapshot's label")
    keep_results: Switch = False
    limit: Whole = Field(20, ge=0, lt=2**63, description="a whole number of 0 or more")

    @classmethod
    def of(cls, **given: Any) -> CallOptions:
        return validated(cls, given, "The call")


def graph_name(given: Any) -> str:
    if not (name := CallOptions.of(graph=given).graph):
        raise UsageError(f"The graph needs a name; give it with {option('graph')}.")
    return name
