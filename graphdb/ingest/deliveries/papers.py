"""A paper that several exports hold counts once: by its DOI or, where either lacks one, by its title and year."""

from __future__ import annotations

from graphdb.ingest.sources.formats.bibliography import DOI
from graphdb.ingest.summary import counted
from graphdb.ingest.workspace import Workspace
from graphdb.storage.tables import column_types


def each_once(work: Workspace, relations: list[str], notes: list[str]) -> list[str]:
    """Return the exports without the papers of earlier ones. Within one export, its maker has told them apart."""
    kept = relations[:1]
    repeats = 0
    earlier = work.table(_identities(work, relations[0]))
    for rows in relations[1:]:
        new, count = _not_among(work, rows, earlier)
        work.cursor.execute(f"INSERT INTO {earlier} {_identities(work, rows)}")
        kept.append(new)
        repeats += count
    if repeats:
        notes.append(f"Left out {counted(repeats, 'paper')} that an earlier file has too, by DOI or by title and year.")
    return kept


def not_stored(work: Workspace, rows: str, records: str, notes: list[str]) -> str:
    """Return the papers that the graph does not have yet."""
    new, count = _not_among(work, rows, work.table(_identities(work, records)))
    if count:
        notes.append(f"Left out {counted(count, 'paper')} that the graph has already, by DOI or by title and year.")
    return new


def _identities(work: Workspace, rows: str, also: str = "") -> str:
    columns = column_types(work.cursor, rows)
    if "doi" in columns:
        doi = f"nullif(rtrim(regexp_extract(lower(doi::VARCHAR), '{DOI}'), '.;,'), '')"
    else:
        doi = "NULL"
    years = [sql for name, sql in (("year", "try_cast(year AS BIGINT)"), ("time", "year(time)")) if name in columns]
    title = "NULL"
    if "title" in columns and years:
        letters = r"regexp_replace(strip_accents(lower(title::VARCHAR)), '<[^>]*>|&\w+;|[^\pL\pN]', '', 'g')"
        title = f"nullif({letters}, '') || ' ' || coalesce({', '.join(years)})"
    label = "snapshot" if "snapshot" in columns else "NULL"
    return (
        f"SELECT {doi}::VARCHAR AS doi, ({title})::VARCHAR AS title, coalesce({label}, '') AS label {also} FROM {rows}"
    )


def _not_among(work: Workspace, rows: str, earlier: str) -> tuple[str, int]:
    numbered = work.table(f'SELECT *, row_number() OVER () AS "#row" FROM {rows}')
    own = work.table(_identities(work, numbered, ', "#row"'))
    repeats = work.table(
        f"""SELECT "#row" FROM {own} SEMI JOIN {earlier} USING (doi, label)
            UNION SELECT "#row" FROM {own} a SEMI JOIN {earlier} b
                ON a.title = b.title AND a.label = b.label AND (a.doi IS NULL OR b.doi IS NULL)"""
    )
    new = work.table(f'SELECT * EXCLUDE ("#row") FROM {numbered} ANTI JOIN {repeats} USING ("#row") ORDER BY "#row"')
    return new, work.value(f"SELECT count(*) FROM {repeats}")
