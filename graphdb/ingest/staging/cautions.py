"""Notes on an input whose columns say something that the flags do not."""

from __future__ import annotations

import re

from graphdb.ingest.columns import words
from graphdb.ingest.columns.roles import SCOPUS_IDS, Roles
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.staging.stage import Staged
from graphdb.ingest.workspace import Workspace
from graphdb.storage.names import attribute_names
from graphdb.storage.stored_graph import StoredGraph
from graphdb.storage.tables import column_types

_CODES = {
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY",
    "$": "USD",
    "US$": "USD",
    "₹": "INR",
    "ZŁ": "PLN",
    "KČ": "CZK",
    "FT": "HUF",
}


def warn_of_columns(
    work: Workspace, staged: Staged, roles: Roles, options: IngestOptions, earlier: dict[str, str]
) -> None:
    """Add notes on mixed currencies, mixed kinds of author, and columns that look misread."""
    columns = column_types(work.cursor, staged.rows)
    notes = staged.raw.notes
    if "weight" in roles:
        _warn_of_currencies(work, staged, roles["weight"], earlier.get("currencies", ""))
    if staged.raw.holds_papers and "members" in roles:
        by_id = staged.raw.member_names or words.plain(staged.raw.columns[roles["members"]]) == SCOPUS_IDS
        staged.settled["members"] = kind = "ids" if by_id else "names"
        if earlier.get("members", kind) != kind:
            notes.append(
                f"warning: its authors are {kind} and earlier ones are {earlier['members']}, so one person may be two "
                "nodes; load all anew with --names folded, which takes Scopus's names"
            )
    says_directed = f"SELECT true FROM {staged.rows} WHERE lower(type) = 'directed' LIMIT 1"
    if options.directed is None and columns.get("type") == "VARCHAR" and work.value(says_directed):
        notes.append("its type column says that edges are directed; --directed keeps their directions")
    if (
        not options.source
        and roles.get("source") == 0
        and roles.get("target") == 1
        and _begins_with_times(work, staged)
    ):
        notes.append(
            "warning: the first column looks like times, not nodes; if so, give --time, --source and --target as 1, 2 and 3"
        )
    if 2 * staged.rejected > staged.read:
        notes.append(
            f"warning: {staged.rejected / staged.read:.0%} of its rows are bad, so the rest may be misread too; check "
            "--format and the columns with --dry-run"
        )


def warn_of_taken_names(columns: list[str], roles: Roles, graph: StoredGraph) -> list[str]:
    """Say where a column's values went, if the edges have a column of its name that means something else."""
    meanings = {"count": "the number of an edge's rows"}
    if graph.recipe.has_share:
        meanings["share"] = "an edge's part of all the weight that its target receives"
    if "weight" not in roles:
        return []
    (name,) = attribute_names([columns[roles["weight"]]], ())
    if name not in meanings:
        return []
    edges = graph.table("edges").name
    return [f"Your {name} values are in the column weight; {name} in {edges} is {meanings[name]}."]


def _warn_of_currencies(work: Workspace, staged: Staged, weight: int, earlier: str) -> None:
    raw = staged.raw
    codes = set(staged.signs)
    named = [
        i
        for i, name in enumerate(raw.columns)
        if re.search("currency|ccy|^curr?$|währung|waehrung|devise|moneda|valuta", words.plain(name)) and i != weight
    ]
    # Of several such columns, the amount's own stands nearest, and mostly after it.
    for index in sorted(named, key=lambda i: (abs(i - weight), i < weight)):
        if column_types(work.cursor, staged.rows).get(column := staged.attributes.get(index, "")) == "VARCHAR":
            found = work.rows(f'SELECT DISTINCT "{column}" FROM {staged.rows} ORDER BY 1 LIMIT 9')
            codes = {code for (code,) in found if code} or codes
            break
    before = set(filter(None, earlier.split("|")))
    every = {_CODES.get(code.upper(), code.upper()): code for code in sorted(before | codes)}
    staged.settled |= {"currencies": "|".join(sorted(every.values())[:20])} if every else {}
    if codes and len(every) > 1:
        also = ", with earlier files," if len(codes) < len(every) else ""
        raw.notes.append(
            f"amounts in several currencies ({', '.join(sorted(every.values()))}){also} are added up unconverted"
        )


def _begins_with_times(work: Workspace, staged: Staged) -> bool:
    """Tell whether the first column holds dates or rising numbers, while the next two hold the same things."""
    if len(staged.raw.columns) < 3 or words.names_both_ends(staged.raw.columns) or 2 not in staged.attributes:
        return False
    rows = work.rows(f'SELECT source, target, "{staged.attributes[2]}"::VARCHAR FROM {staged.rows} LIMIT 5000')
    first, second, third = ({row[i] for row in rows} for i in range(3))
    if all(re.match(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}", value) for value in first):
        return bool(first)
    if len(rows) < 3 or not all(re.fullmatch(r"\d+(\.\d+)?", value) for value in first):
        return False
    times = [float(row[0]) for row in rows]
    shared, like_nodes = (len(second & other) / len(second | other) for other in (third, first))
    return times == sorted(times) and shared > 0.2 and like_nodes < shared / 4
