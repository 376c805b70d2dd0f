"""One input, from its source to checked records in the shape that the graph stores."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pyarrow as pa

from graphdb.ingest.columns import words
from graphdb.ingest.columns.amounts import typed_amount
from graphdb.ingest.columns.cells import member_list
from graphdb.ingest.columns.roles import SCOPUS_IDS, Roles, edge_roles, is_export, node_roles
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.sources import digests
from graphdb.ingest.sources.formats.paper_tables import recognise_papers
from graphdb.ingest.sources.readers import read
from graphdb.ingest.staging.cautions import warn_of_columns
from graphdb.ingest.staging.stage import PaddedIds, Staged, stage
from graphdb.ingest.workspace import Raw, Workspace
from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.storage.checksums import checksum
from graphdb.storage.names import ALL, attribute_names, literal, quote
from graphdb.storage.recipe import Recipe
from graphdb.storage.stored_graph import StoredGraph
from graphdb.storage.tables import column_types
from graphdb.text.period_labels import period_of


@dataclass
class Input:
    """One staged input, with relations of the records and the nodes that it gives."""

    staged: Staged
    options: IngestOptions
    """The user's options, with those that the format implies."""
    roles: Roles
    records: str | None = None
    nodes: str | None = None
    sides: list[str] | None = None
    key: list[str] = field(default_factory=list)
    """The columns of `records` that name a row."""
    passed_over: int = 0
    """How many good rows were taken out of `records`, since an earlier ingest has loaded them."""
    staged_nodes: Staged | None = None
    """What `nodes` is made of, where the input lists them."""
    written_records: str | None = None
    """Once the types are settled, a table of the records' entries for `graphdb_written_values`, if they need any."""
    written_nodes: str | None = None

    @property
    def digest(self) -> str:
        """A hash of the content, and of how it was read."""
        return self._digest(self.staged.raw.digest, self.staged.raw.description, self.roles)

    def former_digests(self) -> list[str]:
        """Return the digests under which format 2 may have entered the same content."""
        raw = self.staged.raw
        formers = raw.former_digests()
        found = [self._digest(*former, self.roles) for former in formers]
        if self.options.snapshot and "snapshot_column" in self.roles:  # format 2 ignored the column under a label
            roles = {role: index for role, index in self.roles.items() if role != "snapshot_column"}
            found += [self._digest(*former, roles) for former in [(raw.digest, raw.description), *formers]]
        return found

    def _digest(self, content: str, description: str, roles: Roles) -> str:
        mark = digests.FIXED if content.startswith(digests.FIXED) else ""
        return mark + digests.sha256((content, description.split(" in UTF")[0], sorted(roles.items())))

    @property
    def is_labelled(self) -> bool:
        """Whether `--snapshot` gives the rows their label, and does not just name their period or the whole graph."""
        label = self.options.snapshot
        return label not in (None, ALL) and not (self.options.every and period_of(label))


def prepare(
    work: Workspace, source: Any, options: IngestOptions, earlier: Recipe, graph: StoredGraph | None = None
) -> Input:
    """Read and check one input. `graph` is the stored graph, if there is one."""
    has_padded_ids = partial(_has_padded_ids, work, graph if not earlier.plain_decimal_ids else None)
    raw = read(work, source, options)
    if options.nodes:
        is_open = options.header is None and not raw.has_header and raw.is_text and not options.id
        if graph and is_open and _has_header_by_known_nodes(work, raw, graph):
            raw = read(work, source, replace(options, header=True))
            raw.notes.append(
                f"{raw.columns[0]!r} is no node, so its row is read as column names; --no-header makes it data"
            )
        return _node_input(work, raw.nodes or raw, None if raw.nodes else options.id, options, earlier, has_padded_ids)
    recognise_papers(raw, options)
    if options.member_ids:
        options = _with_member_ids(raw, options)
    unset = {name: value for name, value in raw.implied.items() if _is_unset(options, name)}
    if options.weight:
        unset.pop("missing_weight", None)
    options = replace(options, **unset)
    roles = edge_roles(raw, options, earlier.finds_label_column)
    if raw.exact_numbers and "weight" in roles:
        _keep_typed_amounts(work, raw, roles["weight"])
    raw.guarded = is_export(raw) and raw.unit == "line"
    staged = stage(work, raw, roles, options, earlier.settled, has_padded_ids)
    if not staged.read and not raw.nodes:
        raise GraphDBError(f"{raw.name} has no rows; check the export or query that made it.")
    given = Input(staged, options, roles, staged.rows, key=staged.key)
    if raw.nodes:
        node_options = replace(options, skip_bad_rows=False, key=None)
        given.staged_nodes = stage(work, raw.nodes, node_roles(raw.nodes, None), node_options, {})
        given.nodes = given.staged_nodes.rows
    if "members" in roles:
        given.nodes = raw.member_names or _scopus_names(work, staged, roles["members"])
        given.staged_nodes = None
    elif options.signed:
        if "weight" not in roles:
            raise UsageError("--signed needs the amounts; name their column with --weight.")
        given.records = _turned_round(staged.rows)
    elif options.project:
        given.records, given.nodes = _projected(work, given)
    elif options.two_mode:
        names = attribute_names((raw.columns[roles[end]] for end in ("source", "target")), ())
        given.sides = earlier.sides or (names if raw.has_header else ["source", "target"])
        prefixed = (
            f"{literal(side + ':')} || {end} AS {end}"
            for side, end in zip(given.sides, ("source", "target"), strict=True)
        )
        given.records = f"(SELECT * REPLACE ({', '.join(prefixed)}) FROM {staged.rows})"
        ends = f"(SELECT DISTINCT unnest([source, target]) AS node FROM {given.records})"
        given.nodes = f"(SELECT node, split_part(node, ':', 1) AS side FROM {ends})"
        given.staged_nodes = None
        staged.raw.notes.append(f"the data is two-mode, so ids begin with {given.sides[0]}: or {given.sides[1]}:")
    elif not (options.directed or options.key or "time" in roles) and _is_mirrored(work, staged.rows):
        given.records = f"(FROM {staged.rows} WHERE source <= target)"
        staged.raw.notes.append("every edge is listed once in each direction, and is counted once")
    warn_of_columns(work, staged, roles, options, earlier.settled)
    if given.is_labelled and "snapshot_column" not in roles:
        given.records = f"(SELECT {literal(str(options.snapshot))} AS snapshot, * FROM {given.records})"
    return given


def _has_padded_ids(work: Workspace, graph: StoredGraph | None, column: str, places: int) -> bool:
    """Tell whether the graph has ids such as '1.00'.

    Formats before 5 stored DECIMALs so, and further rows must go to those ids.
    """
    if graph is None:
        return False
    table = graph.records
    if column in ("source", "target", "node"):
        table = graph.nodes
        column = "node"
    elif not graph.has(work.cursor, "records") or column_types(work.cursor, table).get(column) != "VARCHAR":
        return False
    padded = rf"(.*:)?-?\d*\.\d{{{places - 1}}}0"
    return bool(work.value(f"SELECT true FROM {table} WHERE regexp_full_match({quote(column)}, '{padded}') LIMIT 1"))


def _with_member_ids(raw: Raw, options: IngestOptions) -> IngestOptions:
    if raw.member_names:
        return options
    if (place := words.first_match(re.compile(SCOPUS_IDS), raw.columns)) is None:
        raise UsageError(f"{raw.name} has no ids for its members; leave out --member-ids, and consider --names.")
    return replace(options, members=str(place + 1), separator=None)


def _keep_typed_amounts(work: Workspace, raw: Raw, index: int) -> None:
    assert raw.exact_numbers
    typed = [typed_amount(value) if isinstance(value, float) else None for value in raw.exact_numbers(index)]
    numbers = work.view(pa.table({"number": pa.array(typed, pa.string())}))
    if raw.types[index] == "VARCHAR":
        raw.relation = f"(SELECT r.* REPLACE (coalesce(number, c{index}) AS c{index}) FROM {raw.relation} r POSITIONAL JOIN {numbers})"


def _is_unset(options: IngestOptions, name: str) -> bool:
    if name in ("source", "target", "members") and (options.members or (name == "members" and options.source)):
        return False
    return getattr(options, name) is None or (name == "two_mode" and not options.two_mode)


def _node_input(
    work: Workspace, raw: Raw, id_column: str | None, options: IngestOptions, earlier: Recipe, has_padded_ids: PaddedIds
) -> Input:
    raw.guarded = raw.columns[0] == "node" and raw.unit == "line"
    roles = node_roles(raw, id_column)
    staged = stage(work, raw, roles, options, {}, has_padded_ids)
    if not staged.read and not raw.unit == "node":
        raise GraphDBError(f"{raw.name} has no rows; check the export or query that made it.")
    nodes = staged.rows
    if options.side:
        if not earlier.sides:
            raise UsageError("--side is for graphs loaded with --two-mode; leave it out.")
        side = earlier.sides[options.side == "target"]
        nodes = f"(SELECT * REPLACE ({literal(side + ':')} || node AS node), {literal(side)} AS side FROM {nodes})"
    return Input(staged, options, roles, nodes=nodes, staged_nodes=staged)


def _has_header_by_known_nodes(work: Workspace, raw: Raw, graph: StoredGraph) -> bool:
    """Tell whether the first row must be a header, since its id alone is no node of the graph."""
    known = f"trim(c0::VARCHAR) IN (SELECT node FROM {graph.nodes})"
    rows = work.rows(f"SELECT c0::VARCHAR, {known} FROM {(raw.exact() if raw.exact else raw).relation} LIMIT 1000")
    if len(rows) < 2 or rows[0][1] or not re.fullmatch(r"[^\W\d]\D{2,}", rows[0][0] or ""):
        return False
    # A list may well begin with a newcomer, so the word must also be unlike the ids, or usual for a column.
    is_odd = words.first_match(words.PARTY, [rows[0][0]]) is not None or all(
        re.search(r"\d", row[0] or "") for row in rows[1:]
    )
    return is_odd and 2 * sum(bool(is_known) for _, is_known in rows[1:]) >= len(rows) - 1


def _turned_round(rows: str) -> str:
    ends = "if(weight < 0, target, source) AS source, if(weight < 0, source, target) AS target"
    return f"(SELECT * REPLACE ({ends}, abs(weight) AS weight) FROM {rows})"


def _is_mirrored(work: Workspace, rows: str) -> bool:
    """Tell whether every edge stands exactly once in each direction, with the same weight."""
    columns = column_types(work.cursor, rows)
    alike = {name: columns[name] for name in ("snapshot", "weight") if name in columns}
    key = ", ".join(["least(source, target), greatest(source, target)", *alike])
    ends = f'(SELECT *, least(source, target) AS "#low", greatest(source, target) AS "#high" FROM {rows})'
    of_half = checksum({"#low": "VARCHAR", "#high": "VARCHAR"} | alike)
    sums = f"SELECT {of_half} FROM {ends} WHERE source <> target GROUP BY source < target"
    halves = work.rows(sums)
    if len(halves) != 2 or halves[0] != halves[1]:
        return False
    return not work.value(f"SELECT true FROM {rows} WHERE source < target GROUP BY {key} HAVING count(*) > 1 LIMIT 1")


def _projected(work: Workspace, given: Input) -> tuple[str, str | None]:
    """Return two-mode rows as groups. The kept side's nodes are the members, and each node of the other side is a group."""
    kept, other = ("source", "target") if given.options.project == "source" else ("target", "source")
    rows = given.staged.rows
    given.key = [{kept: "members", other: "group_id"}.get(name, name) for name in given.key]
    records = f"(SELECT {other} AS group_id, [{kept}] AS members, * EXCLUDE (source, target) FROM {rows})"
    return records, given.nodes and f"(FROM {given.nodes} WHERE node IN (SELECT {kept} FROM {rows}))"


def _scopus_names(work: Workspace, staged: Staged, members: int) -> str | None:
    """Return a relation of the nodes' names from the list beside their ids, if the nodes are Scopus's author ids."""
    if words.plain(staged.raw.columns[members]) != SCOPUS_IDS:
        return None
    columns = column_types(work.cursor, staged.rows)
    if columns.get("author_full_names") == "VARCHAR":
        names = member_list("author_full_names", "VARCHAR", "scopus")
    elif columns.get("authors") == "VARCHAR":
        by_semicolon, by_comma, by_initials = (
            member_list("authors", "VARCHAR", mark) for mark in (";", ",", "initials")
        )
        names = f"""CASE WHEN contains(authors, ';') OR len(members) = 1 THEN {by_semicolon}
            WHEN len({by_comma}) = len(members) THEN {by_comma} ELSE {by_initials} END"""
    else:
        return None
    return f"""(SELECT node, min(name) AS name FROM (SELECT unnest(members) AS node, unnest(names) AS name
        FROM (SELECT members, {names} AS names FROM {staged.rows}) WHERE len(members) = len(names)) GROUP BY node)"""
