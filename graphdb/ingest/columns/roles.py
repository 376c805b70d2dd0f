"""Which column is the source, the target, the weight, the time, the members or the node."""

from __future__ import annotations

import re
import shlex
from contextlib import suppress

from graphdb.ingest.columns import words
from graphdb.ingest.options import IngestOptions, flag
from graphdb.ingest.workspace import Raw
from graphdb.runtime.errors import GraphDBError, UsageError, listing, suggest
from graphdb.runtime.spelling import Spelling, current_spelling

Roles = dict[str, int]
EXPORTED = ("snapshot", "source", "target", "weight", "count")
SCOPUS_IDS = "authorsid"


def is_export(raw: Raw) -> bool:
    """Tell whether the rows are edges as graphdb stores and exports them."""
    return set(EXPORTED) <= set(raw.columns)


def edge_roles(raw: Raw, options: IngestOptions, finds_label_column: bool = False) -> Roles:
    """Return the index of each role's column: by the options first, then by familiar names, then by position.

    With `finds_label_column`, a column named snapshot gets its role even though `--snapshot` is given.
    """
    named = ("source", "target", "members", "group", "weight", "time")
    roles = {role: find_column(raw, role, given) for role in named if (given := getattr(options, role))}
    if options.snapshot_column and not options.snapshot:
        roles["snapshot_column"] = find_column(raw, "snapshot_column", options.snapshot_column)
    elif options.snapshot_column:
        with suppress(UsageError):  # rows under one label need none of their own, but any that they have are checked
            roles["snapshot_column"] = find_column(raw, "snapshot_column", options.snapshot_column)
    key = key_columns(raw, options)

    def fill(role: str, pattern: re.Pattern[str]) -> None:
        """If the role has no column yet, give it the first free one whose name matches."""
        free = ["" if i in roles.values() or not raw.has_header else name for i, name in enumerate(raw.columns)]
        if role not in roles and (found := words.first_match(pattern, free)) is not None:
            roles[role] = found

    if not roles.keys() & {"source", "target", "members"}:
        fill("members", re.compile(SCOPUS_IDS))
    if "members" not in roles:
        fill("source", words.SOURCE)
        fill("target", words.TARGET)
        if not (options.source and options.target) and not roles.keys() >= {"source", "target"}:
            _ends_by_position(raw, roles, options, key)
        fill("weight", re.compile("weight"))
    if options.every:
        fill("time", words.TIME)
        if "time" not in roles:
            raise UsageError(f"--every needs the column of times; name it with --time ({listing(raw.columns, 12)}).")
    if is_export(raw):
        fill("count", re.compile("count"))
    if "time" not in roles and (not options.snapshot or finds_label_column):
        fill("snapshot_column", re.compile("snapshot"))
    ends = [roles[role] for role in ("source", "target", "members", "group") if role in roles]
    if len(ends) > len(set(ends)):
        raise UsageError(f"The column {raw.columns[ends[0]]!r} is given for both ends of the edges; name two columns.")
    return roles


def key_columns(raw: Raw, options: IngestOptions) -> list[int]:
    """Return the indexes of the columns that `--key` names, without repeats."""
    return list(dict.fromkeys(find_column(raw, "key", given) for given in options.key or ()))


def _ends_by_position(raw: Raw, roles: Roles, options: IngestOptions, key: list[int]) -> None:
    """Take the first free columns for the ends that `roles` lacks, or raise if that choice is doubtful."""
    lone = [role for role in ("source", "target") if role in roles and not getattr(options, role)]
    for role in lone:
        del roles[role]  # one familiar name alone, such as Scopus's Source, proves nothing
    free = [i for i in range(len(raw.columns)) if i not in roles.values()]
    missing = [role for role in ("source", "target") if role not in roles]
    if len(set(free) - set(key)) >= len(missing) and len(key) == 1:  # a row's id is no end of its edge
        free = [i for i in free if i not in key]
    if len(free) < len(missing):
        raise GraphDBError(
            f"{raw.name} has only the column{'s' if len(raw.columns) > 1 else ''} {listing(raw.columns)}, and an edge needs "
            "two ends; set --delimiter, or use --members or --nodes."
        )
    chosen = [raw.columns[i] for i in free[: len(missing)]]
    unlikely = (words.TIME, words.AMOUNT, words.MEMBERS, re.compile("id|title|index|key|column1"))
    doubtful = len(raw.columns) > 4 or any(words.first_match(kind, chosen) is not None for kind in unlikely)
    has_choice = raw.has_header and len(free) > len(missing) and doubtful
    # A payee without a payer may be a delivery that lacks a column, and its keys would overwrite good rows.
    may_lack_end = bool(key and lone) and len(missing) == 2
    if has_choice or may_lack_end or words.first_match(re.compile("authors|members"), chosen) is not None:
        raise UsageError(
            f"It is not plain which columns of {raw.name} are the edges' ends; name them with --source and --target, "
            f"or a list of members with --members (it has {listing(raw.columns, 16)})."
        )
    roles.update(zip(missing, free, strict=False))


def node_roles(raw: Raw, given: str | None) -> Roles:
    """Return the role of the column of ids: the one given, or one named node, node id or id, or the first."""
    if given:
        return {"node": find_column(raw, "id", given)}
    named = (words.first_match(re.compile(word), raw.columns) for word in ("node", "nodeid", "id"))
    return {"node": next((found for found in named if found is not None), 0)}


def find_column(raw: Raw, option: str, given: str) -> int:
    """Return the index of a column that is given by its exact name, its name in any case and spacing, or its position."""
    exact = [i for i, name in enumerate(raw.columns) if name == given]
    found = exact or [i for i, name in enumerate(raw.columns) if words.plain(name) == words.plain(given) != ""]
    if len(found) > 1:
        raise UsageError(
            f"{raw.name} has {len(found)} columns named {given!r}; give {flag(option)} a position instead."
        )
    if found:
        return found[0]
    if given.isdecimal() and 1 <= int(given) <= len(raw.columns):
        return int(given) - 1
    if option == "key" and len(parts := [part.strip() for part in given.split(",")]) > 1:
        fix = f"give --key a list, {parts}"
        if current_spelling.get() is Spelling.FLAG:
            fix = f"repeat the flag, as in {' '.join(f'--key {shlex.quote(part)}' for part in parts)}"
        raise UsageError(f"{raw.name} has no column {given!r}; for a key of several columns, {fix}.")
    by_position = f"give a position from 1 to {len(raw.columns)}."
    advice = suggest(given, raw.columns) if raw.has_header and not given.isdecimal() else by_position
    raise UsageError(f"{raw.name} has no column {given!r} for {flag(option)}; {advice}")
