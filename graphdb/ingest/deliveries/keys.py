"""`--key`: a row whose key is stored takes the stored row's place."""

from __future__ import annotations

from dataclasses import dataclass

from graphdb.ingest.staging.key_checks import is_shared
from graphdb.ingest.summary import counted
from graphdb.ingest.workspace import Workspace
from graphdb.storage.names import quote
from graphdb.storage.tables import column_types


@dataclass(frozen=True)
class Matched:
    """How arriving rows compare with the stored ones of their keys."""

    arriving: str
    """The new and the changed rows."""
    leaving: str
    """The stored rows that they replace."""
    new: int
    changed: int
    equal: int


def _listed(key: list[str]) -> str:
    return ", ".join(map(quote, key))


def latest(work: Workspace, relations: list[str], key: list[str], notes: list[str]) -> str:
    """Return the rows of all the relations. Of those with one key, the last counts."""
    plain = f"({' UNION ALL BY NAME '.join(f'FROM {one}' for one in relations)})"
    keys = _listed(key)
    if not work.value(f"SELECT true FROM {plain} GROUP BY {keys} HAVING count(*) > 1 LIMIT 1"):
        return plain
    place = "0" if is_shared(key) else "row_number() OVER ()"
    numbered = (f'SELECT *, ({i}, {place}) AS "#place" FROM {one}' for i, one in enumerate(relations))
    kept = work.table(
        f"""SELECT * EXCLUDE ("#place") FROM ({" UNION ALL BY NAME ".join(numbered)})
            QUALIFY rank() OVER (PARTITION BY {keys} ORDER BY "#place" DESC) = 1"""
    )
    if repeats := work.value(f"SELECT (SELECT count(*) FROM {plain}) - count(*) FROM {kept}"):
        notes.append(
            f"Warning: left out {counted(repeats, 'row')} whose key ({', '.join(key)}) comes again in a later row."
        )
    return kept


def take_out_replaced(work: Workspace, records: str, rows: str, key: list[str]) -> Matched:
    """Delete the records that `rows` change. A column that the rows lack is not compared."""
    keys = _listed(key)
    columns = ", ".join(map(quote, column_types(work.cursor, rows)))
    stored = work.table(f"FROM {records} SEMI JOIN {rows} USING ({keys})")
    before, after = (
        f"SELECT {columns} FROM {one}" for one in (stored, f"(FROM {rows} SEMI JOIN {stored} USING ({keys}))")
    )
    differing = work.table(
        f"SELECT DISTINCT {keys} FROM (({before} EXCEPT ALL {after}) UNION ALL ({after} EXCEPT ALL {before}))"
    )
    changed = f"FROM {rows} SEMI JOIN {differing} USING ({keys})"
    new = f"FROM {rows} ANTI JOIN {stored} USING ({keys})"
    counts = [work.value(f"SELECT count(*) FROM ({one})") for one in (new, changed, f"FROM {rows}")]
    if counts[1]:
        same_key = " AND ".join(f"stored.{quote(name)} = gone.{quote(name)}" for name in key)
        work.cursor.execute(f"DELETE FROM {records} AS stored USING {differing} AS gone WHERE {same_key}")
    return Matched(
        arriving=work.table(f"{new} UNION ALL {changed}"),
        leaving=work.table(f"FROM {stored} SEMI JOIN {differing} USING ({keys})"),
        new=counts[0],
        changed=counts[1],
        equal=counts[2] - counts[0] - counts[1],
    )
