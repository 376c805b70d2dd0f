"""A procedure's manual, for `--help` and for the reference page, from its signature and docstring alone."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from datetime import date, timedelta

from graphdb.api.arguments import REQUIRED, Parameter
from graphdb.api.declaration import COMMON_OPTIONS, Procedure
from graphdb.api.registry import all_procedures


def help_text(procedure: Procedure) -> str:
    def flags(parameters: Iterable[Parameter]) -> str:
        return "\n".join(
            f"  --{one.name.replace('_', '-')}  {one.expects}{f'; {default}' if (default := _default(one)) else ''}\n"
            + textwrap.fill(one.help, 110, initial_indent=" " * 6, subsequent_indent=" " * 6)
            for one in parameters
        )

    sections = [
        f"{procedure.name}: {procedure.summary}",
        procedure.description,
        procedure.parameters and f"Arguments (in SQL, name := value):\n{flags(procedure.parameters.values())}",
        f"Common options:\n{flags(COMMON_OPTIONS.values())}",
        f"Backends, the default first: {', '.join(procedure.usual_backends)}",
        "Tables:\n" + "\n".join(f"  {table}: {columns}" for table, columns in _tables(procedure)),
        procedure.example and f"Example:\n{textwrap.indent(procedure.example, '  ')}",
    ]
    return "\n\n".join(str(section) for section in sections if section)


def reference_page() -> str:
    def table(parameters: Iterable[Parameter]) -> str:
        rows = (
            f"| `{one.name}` | {one.expects} | {_default(one).removeprefix('default ')} | {one.help} |"
            for one in parameters
        )
        return "\n".join(["| argument | takes | default | meaning |", "| --- | --- | --- | --- |", *rows])

    built_in = [one for one in all_procedures().values() if one.function.__module__.startswith("graphdb.")]
    sections = [
        "# Procedures",
        "`make docs` writes this page from the procedures' signatures and docstrings. `graphdb procedures NAME` prints "
        "an entry.\nThe examples run on the database that `graphdb demo` leaves. See [SQL](sql.md) for how to call them.",
        ", ".join(f"[{one.name}](#{one.name})" for one in built_in),
        "## Common options",
        table(COMMON_OPTIONS.values()),
    ]
    for one in built_in:
        sections += [
            f"## {one.name}",
            one.summary,
            one.description,
            table(one.parameters.values()) if one.parameters else "",
        ]
        sections += [
            "\n".join(f"- `{name}`: {columns}" for name, columns in _tables(one)),
            f"```sql\n{one.example}\n```",
        ]
    return "\n\n".join(section for section in sections if section) + "\n"


def _default(parameter: Parameter) -> str:
    value = parameter.default
    if value is REQUIRED or value is None:
        return "required" if value is REQUIRED else ""
    value = str(value) if isinstance(value, date | timedelta) else value
    shown = str(value).lower() if isinstance(value, bool) else repr(list(value) if isinstance(value, tuple) else value)
    return f"default {shown}"


def _tables(procedure: Procedure) -> list[tuple[str, str]]:
    return [
        (
            "_".join(filter(None, ["<graph>", procedure.name, part])),
            ", ".join(columns if "snapshot" in columns else ["snapshot", *columns]),
        )
        for part, columns in procedure.columns.items()
    ]


if __name__ == "__main__":
    print(reference_page(), end="")
