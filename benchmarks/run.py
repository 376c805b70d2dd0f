"""`run.py benchmarks|papers [NAME...]` measures, prints, and rewrites the matching tables of that page in docs/."""

from __future__ import annotations

import importlib
import re
import sys
from pathlib import Path

from harness import DATA, SECTIONS

HERE = Path(__file__).parent


def main(page: str, *names: str) -> None:
    for module in sorted(HERE.glob("bench_*.py")):
        importlib.import_module(module.stem)
    if unknown := set(names) - set(SECTIONS[page]):
        sys.exit(f"There is no {sorted(unknown)[0]}; choose from {', '.join(SECTIONS[page])}.")
    if not DATA.is_dir():
        sys.exit("The data sets are missing; docs/benchmarks.md says where they go.")
    path = HERE.parent / "docs" / f"{page}.md"
    for name in names or SECTIONS[page]:
        lines = []
        for row in SECTIONS[page][name]():
            lines.append(f"| {' | '.join(map(str, row))} |")
            print(lines[-1], flush=True)
            if len(lines) == 1:
                lines.append("|" + " --- |" * len(row))
        before, marker, after = path.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
        if not marker:
            sys.exit(f"{path.name} has no place for this table; add a line <!-- {name} -->.")
        path.write_text(before + marker + "\n".join(lines) + "\n" + re.sub(r"\A(\|.*\n)*", "", after), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
