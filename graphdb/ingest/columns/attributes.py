"""Types for the columns that have no role. A column gets a type only if every value fits it."""

from __future__ import annotations

from graphdb.ingest.columns.cells import MISSING, trimmed
from graphdb.ingest.workspace import Workspace
from graphdb.storage.names import quote

# Leading zeros mark an id, and a whole number beyond 64 bits would lose digits: both stay text.
_INTEGER = r"-?(0|[1-9]\d{0,17})"
_POINT = r"[-+]?(0|[1-9]\d{0,14}|[1-9]\d{0,2}(,\d{3})+\.\d+|(0|[1-9]\d*)?\.\d+|\d(\.\d+)?[eE][-+]\d+|\d\.\d+[eE]\d+)"
_COMMA = r"[-+]?(0|[1-9]\d{0,14}|([1-9]\d{0,2}(\.\d{3})+|0|[1-9]\d*),\d+([eE][-+]?\d+)?)"
_PHONE = r"\+\d{10,}"
_THOUSANDS = r"-?[1-9]\d{0,2},\d{3}"  # alone, such a value does not show a decimal comma
FRACTION = r"regexp_full_match(value, '\d+\.\d*[1-9]0*')"  # where 1.10 stands beside 1.1, both are labels
_FORMS = {
    "BIGINT": _INTEGER,
    "DOUBLE": _POINT,
    "COMMA": _COMMA,
    "BOOLEAN": r"(?i:true|false)",
    "DATE": r"\d{4}-\d\d-\d\d",
    "TIMESTAMP": r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d:\d\d(\.\d{1,6})?)?",
}


def kinds_of(work: Workspace, table: str, columns: list[str]) -> dict[str, str]:
    """Return each text column's kind for `conversion`: numbers, truth values or dates if all its values are, else text."""
    kinds = _find_kinds(work, f"(FROM {table} LIMIT 100)", columns)
    # Most columns of text show it at once, and are spared a pass over all rows.
    kinds = _find_kinds(work, table, [name for name in columns if kinds.get(name) != "VARCHAR"])
    return {name: kinds.get(name, "VARCHAR") for name in columns}


def _find_kinds(work: Workspace, table: str, columns: list[str]) -> dict[str, str]:
    """The narrowest kind of each column that has values. One pass serves all, since a table may have thousands."""
    if not columns:
        return {}
    checks = [f"bool_and(regexp_full_match(value, '{form}'))" for form in _FORMS.values()]
    rows = work.rows(
        f"""SELECT place, {", ".join(checks)}, bool_and(try_cast(value AS TIMESTAMP) IS NOT NULL),
                   bool_or(contains(value, ',') AND NOT regexp_full_match(value, '{_THOUSANDS}')),
                   count(*) FILTER ({FRACTION}) > count(DISTINCT rtrim(value, '0')) FILTER ({FRACTION}),
                   bool_or(regexp_full_match(value, '{_PHONE}'))
            FROM (SELECT DISTINCT unnest(range({len(columns)})) AS place, trim(unnest([{", ".join(map(quote, columns))}])) AS value
                  FROM {table})
            WHERE lower(value) NOT IN {MISSING} GROUP BY place"""
    )
    kinds = {}
    for place, *matches, are_times, has_decimal_comma, has_twins, has_phone in rows:
        if has_phone:
            kinds[columns[place]] = "VARCHAR"
            continue
        also = {"DATE": are_times, "TIMESTAMP": are_times, "COMMA": has_decimal_comma, "DOUBLE": not has_twins}
        fitting = (kind for kind, match in zip(_FORMS, matches, strict=True) if match and also.get(kind, True))
        kinds[columns[place]] = next(fitting, "VARCHAR")
    return kinds


def conversion(column: str, kind: str) -> str:
    """Return SQL that converts a column of text to its kind. Text is only trimmed."""
    if kind == "VARCHAR":
        return trimmed(column)
    if kind in ("DOUBLE", "COMMA"):
        bare = f"replace({column}, ',', '')" if kind == "DOUBLE" else f"replace(replace({column}, '.', ''), ',', '.')"
        return f"nullif(try_cast({bare} AS DOUBLE), 'nan')"
    return f"try_cast({f'trim({column})' if kind == 'BOOLEAN' else column} AS {kind})"
