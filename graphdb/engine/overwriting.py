"""What a user should hear when a run is saved over, or beside, the rows of earlier ones."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

from graphdb.engine.stamps import PLACEMENT
from graphdb.runtime.errors import listing
from graphdb.runtime.spelling import option
from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.names import LATEST, literal
from graphdb.storage.results import Origin, holds_same_result
from graphdb.storage.stored_graph import table_name
from graphdb.storage.tables import Table


def overwriting_notes(cursor: Cursor, place: Table, part: str | None, origin: Origin, whole: bool) -> Iterator[str]:
    """Yield notes on the saved rows that a run is about to replace or join.

    Running the very same thing again gives none.
    """
    table = place.name
    if not (saved := _saved(cursor, place)):
        return
    if not holds_same_result(cursor, place, part, origin):
        _, procedure, graph, _ = saved[0]
        yield f"{table} held a result of {procedure} on {graph or 'a subquery'}, which is replaced."
        return
    current = json.loads(scalar(cursor, f"SELECT arguments FROM graphdb_runs WHERE run_id = {origin.run_id}"))
    earlier = {label: json.loads(arguments or "{}") for label, _, _, arguments in saved}
    replaced = {label: one for label, one in earlier.items() if label in origin.fingerprints}
    others = {label: one for label, one in earlier.items() if label not in replaced}
    if differences := _differences(replaced, current):
        yield f"The rows that are replaced in {table} were made with other arguments: {differences}"
    if others and whole:
        yield f"{table} no longer holds the rows of {listing([*others])}, which this run does not cover."
    elif differences := _differences(others, current):
        yield (
            f"{table} now mixes rows that were made with different arguments: {differences} "
            f"Run it without {option('snapshot')} to make them alike, or keep them apart with {option('save_as')}."
        )


def would_replace(cursor: Cursor, procedure: str, graph: str, arguments: Mapping[str, Any]) -> list[str]:
    """Say what rows of other arguments a run would replace, so that its user can be asked first."""
    table = arguments["save_as"] or table_name(graph, procedure)
    label = arguments["snapshot"]
    if not (saved := _saved(cursor, Table.in_main(cursor, table))):
        return []
    _, earlier_procedure, earlier_graph, _ = saved[0]
    if (earlier_procedure, str(earlier_graph).lower()) != (procedure, graph.lower()):
        return [f"{table} holds a result of {earlier_procedure} on {earlier_graph or 'a subquery'}."]
    if label == LATEST:
        label = scalar(
            cursor, f"SELECT arg_max(snapshot, position) FROM graphdb_snapshots WHERE graph = {literal(earlier_graph)}"
        )
    earlier = {one: json.loads(given or "{}") for one, _, _, given in saved if label in (None, one)}
    differences = _differences(earlier, json.loads(json.dumps(arguments, default=str)))
    return [f"{table} was made with other arguments: {differences}"] if differences else []


def _saved(cursor: Cursor, table: Table) -> list[tuple[Any, ...]]:
    query = f"""SELECT snapshot, saved.procedure, saved.graph, arguments FROM graphdb_results saved
                LEFT JOIN graphdb_runs USING (run_id) WHERE lower(table_name) = lower({literal(table.name)}) ORDER BY snapshot"""
    return cursor.execute(query).fetchall() if table.exists(cursor) else []


def _differences(earlier: dict[str, dict[str, Any]], current: dict[str, Any]) -> str:
    found = []
    for name in (name for name in current if name not in PLACEMENT):
        if labels := [label for label, one in earlier.items() if one.get(name, current[name]) != current[name]]:
            before = earlier[labels[0]][name]
            alike = [label for label in labels if earlier[label][name] == before]
            found.append(f"{option(name)} is {_shown(current[name])} now, and {_shown(before)} in {listing(alike, 3)}")
    return "; ".join(found) + "." if found else ""


def _shown(value: Any) -> str:
    if value is None:
        text = "not set"
    elif isinstance(value, str):
        text = repr(value)
    else:
        text = json.dumps(value)
    return text if len(text) <= 40 else text[:39] + "…"
