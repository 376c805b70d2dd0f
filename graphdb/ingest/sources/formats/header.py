"""Finds the header among a table's first rows, below any title."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from graphdb.ingest.columns import words
from graphdb.ingest.options import IngestOptions
from graphdb.runtime.errors import GraphDBError, UsageError

Row = list[str]
_TITLE_ROWS = 20
_TRUTH = {"true", "false", "yes", "no", "na", "n/a", "null", "unknown"}


@dataclass
class Header:
    """A table's column names, and the row where its data starts. `found` is false if the names are made up."""

    first_data_row: int
    columns: list[str]
    found: bool
    notes: list[str] = field(default_factory=list)
    cells: Row = field(default_factory=list)
    """The header as it stands in the file."""


def find_header(rows: list[Row], options: IngestOptions, name: str, commented: Row | None = None) -> Header:
    """Find or make up the column names, from the first rows that are not blank.

    `commented` is the last comment above the rows, split like a row. It may hold the names.
    """
    width = usual_width(rows)
    header_row = _header_row(rows, width, options)
    if header_row is None:
        while width > 2 and not any(_filled(row[width - 1 :]) for row in rows):  # a delimiter ends each line
            width -= 1
        columns = [f"column{i}" for i in range(1, width + 1)]
        if commented and len(commented) == width and options.header is None and _is_named(commented, options):
            header = Header(0, [cell.strip() for cell in commented], True, ["column names come from the last comment"])
        else:
            header = Header(0, columns, False)
            if options.header is None and not any(map(words.is_number_or_date, rows[0])):
                header.notes.append(
                    f"the first row ({_shown(rows[0])}) is read as data; --header makes it column names"
                )
    else:
        header = Header(header_row + 1, [], True, cells=rows[header_row])
        if header_row:
            header.notes.append(f"the title above the header ({_shown(rows[0])}) is passed over")
        header.columns = _fit(rows[header_row], rows[header_row + 1 :], options, name, header.notes)
        if options.header is None and not _is_named(rows[header_row], options):
            header.notes.append(
                f"the row {_shown(rows[header_row])} is read as column names; --no-header makes it data"
            )
    if options.columns:
        given = [column.strip() for column in options.columns.split(",")]
        if len(given) != len(header.columns):
            raise UsageError(
                f"--columns gives {len(given)} names, but {name} has {len(header.columns)} columns; match them."
            )
        header.columns = given
        header.found = True
    return header


def usual_width(rows: list[Row]) -> int:
    """Return the commonest number of cells. Of equally common ones, the first that is above 1 wins."""
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width > 1))


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _shown(row: Row) -> str:
    text = ", ".join(cell.strip() for cell in row if cell.strip())
    return repr(text if len(text) <= 60 else text[:59] + "…")


def _header_row(rows: list[Row], width: int, options: IngestOptions) -> int | None:
    """Return the index of the row that is the header, or None if there is none."""
    if options.header is False:
        return None
    for index, row in enumerate(rows[:_TITLE_ROWS]):
        titles_above = all(_filled(above) != _filled(row) for above in rows[:index])
        certain = (
            index <= 3 and words.names_both_ends(row) and not any(words.is_number_or_date(r[-1]) for r in rows[:index])
        )
        if (
            (titles_above or certain)
            and (index == 0 or _filled(row) > 1)
            and _is_named(row, options)
            and (len(row) >= width - 1 or words.names_both_ends(row))
        ):
            return index
    index = next((i for i, row in enumerate(rows[:_TITLE_ROWS]) if _filled(row) > width / 2 and len(row) >= width), 0)
    if options.header or _differs_from_body(rows[index], rows[index + 1 :]):
        return index
    return 0 if index and len(rows[0]) == width - 1 > 1 and _differs_from_body(rows[0], rows[1:]) else None


def _is_named(row: Row, options: IngestOptions) -> bool:
    """Tell whether the row holds the names that the user asked for, or ones that plainly name columns."""
    cells = {words.plain(cell) for cell in row}
    roles = (options.source, options.target, options.weight, options.time, options.members, options.group, options.id)
    asked = {
        words.plain(role)
        for role in (*roles, options.snapshot_column, *(options.key or ()))
        if role and not role.isdigit()
    }
    if asked & cells and not options.columns:
        return True
    if options.nodes:
        return words.first_match(words.NODE, row) is not None and not any(map(words.is_number_or_date, row))
    return words.names_both_ends(row) or ("authors" in cells and bool({"title", "articletitle"} & cells))


def _differs_from_body(row: Row, body: list[Row]) -> bool:
    """Tell whether the row looks like a header, as when it has words above numbers or truth values."""
    if not body or any(map(words.is_number_or_date, row)):
        return False
    for i, cell in enumerate(row):
        below = [other[i] for other in body if i < len(other) and other[i].strip()]
        if cell.strip() and below and sum(map(words.is_number_or_date, below)) > 0.8 * len(below):
            return True
        if (
            cell.strip()
            and below
            and cell.strip().lower() not in _TRUTH
            and all(one.strip().lower() in _TRUTH for one in below)
        ):
            return True
    stem = words.plain(row[0])[:-1]
    if words.is_numbered_pair(row) and not any(words.plain(other[0]).startswith(stem) for other in body):
        return True
    return any(words.first_match(kind, row) is not None for kind in (words.AMOUNT, words.MEMBERS)) and len(row) > 2


def _fit(cells: Row, body: list[Row], options: IngestOptions, name: str, notes: list[str]) -> list[str]:
    """Return the header's names, one for each column that the rows have."""
    names = [cell.strip() for cell in cells]
    while len(names) > 1 and not names[-1] and not any(_filled(row[len(names) - 1 :]) for row in body):
        names.pop()
    longer = [row for row in body if _filled(row[len(names) :])]
    if len(body) > 1 and len(longer) > 0.8 * len(body) and usual_width(longer) == len(names) + 1:
        shifted = ["", *names]
        padded = [*names, ""]
        misfits = _misfits(shifted, longer), _misfits(padded, longer)
        if misfits[0] == misfits[1] and not options.columns:
            raise GraphDBError(
                f"The header of {name} has {len(names)} names but its rows have {len(names) + 1} fields; "
                "name them all with --columns."
            )
        names, end = (shifted, "first") if misfits[0] < misfits[1] else (padded, "last")
        notes.append(f"the header is one name short, and by the values it is the {end} column that has none")
    return [cell or f"column{i}" for i, cell in enumerate(names, start=1)]


def _misfits(names: list[str], body: list[Row]) -> int:
    """Count the names that sit above values of the wrong kind."""
    numeric = [
        all(words.is_number_or_date(row[i]) for row in body[:20] if i < len(row) and row[i]) for i in range(len(names))
    ]
    wrong = sum(
        not numeric[i] for kind in (words.TIME, words.AMOUNT) if (i := words.first_match(kind, names)) is not None
    )
    source, target = words.first_match(words.SOURCE, names), words.first_match(words.TARGET, names)
    return wrong + (source is not None and target is not None and numeric[source] != numeric[target])
