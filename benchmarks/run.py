"""`run.py benchmarks|papers [NAME...]` measures, prints, and rewrites the matching rows of that page in docs/.

A section's own table follows the line `<!-- NAME -->`. A shared table follows a line such as
`<!-- peers: NAME OTHER -->`, which lists the sections that fill it, in order. Each of its rows ends with its section.
"""

from __future__ import annotations

import importlib
import re
import sys
import time
import traceback
from pathlib import Path

from harness import DATA, HEADERS, SECTIONS, Entry, Row

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"


def line(row: Row) -> str:
    return f"| {' | '.join(map(str, row))} |\n"


def table(header: Row, lines: list[str]) -> str:
    return line(header) + line(["---"] * len(header)) + "".join(lines)


def with_own_table(text: str, name: str, rows: list[Row]) -> str:
    found = re.search(rf"^<!-- {name} -->\n((?:\|.*\n)*)", text, re.MULTILINE)
    if not found:
        raise LookupError(f"The page has no place for this table; add a line <!-- {name} -->.")
    return text[: found.start(1)] + table(rows[0], [*map(line, rows[1:])]) + text[found.end(1) :]


def with_shared_rows(text: str, name: str, kind: str, rows: list[Row]) -> str:
    for found in re.finditer(rf"^<!-- {kind}: (.*) -->\n((?:\|.*\n)*)", text, re.MULTILINE):
        if name in (owners := found[1].split()):
            old = found[2].splitlines(keepends=True)[2:]
            lines = {owner: [one for one in old if one.endswith(f"| `{owner}` |\n")] for owner in owners}
            lines[name] = [line([*row, f"`{name}`"]) for row in rows]
            new = table([*HEADERS[kind], "section"], [one for own in lines.values() for one in own])
            return text[: found.start(2)] + new + text[found.end(2) :]
    if rows:
        raise LookupError(f"The page has no place for these rows; add a line <!-- {kind}: {name} -->.")
    return text


def rewritten(text: str, name: str, rows: list[Row]) -> str:
    """The page with these rows in place of the section's old ones."""
    for kind in HEADERS:
        entries = [row.cells for row in rows if isinstance(row, Entry) and row.table == kind]
        text = with_shared_rows(text, name, kind, entries)
    own = [row for row in rows if not isinstance(row, Entry)]
    return with_own_table(text, name, own) if own else text


def measure(page: str, name: str) -> None:
    rows = []
    path = DOCS / f"{page}.md"
    start = time.perf_counter()
    for row in SECTIONS[page][name]():
        rows.append(row)
        print(line(row.cells if isinstance(row, Entry) else row), end="", flush=True)
    path.write_text(rewritten(path.read_text(encoding="utf-8"), name, rows), encoding="utf-8")
    print(f"{name} took {time.perf_counter() - start:,.0f} s.\n", flush=True)


def main(page: str, *names: str) -> None:
    for module in sorted(HERE.glob("bench_*.py")):
        importlib.import_module(module.stem)
    if unknown := set(names) - set(SECTIONS[page]):
        sys.exit(f"There is no {sorted(unknown)[0]}; choose from {', '.join(SECTIONS[page])}.")
    if not DATA.is_dir():
        sys.exit("The data sets are missing; docs/papers.md says where they go.")
    failed = []
    for name in names or SECTIONS[page]:
        try:
            measure(page, name)
        except Exception:  # a whole run is long, and the other sections still count
            traceback.print_exc()
            failed.append(name)
    if failed:
        sys.exit(f"These failed and keep their old rows: {', '.join(failed)}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
