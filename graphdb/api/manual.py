"""A procedure's manual, for `--help` and for the reference page, from its signature and docstring alone."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from datetime import date, timedelta

from graphdb.api.arguments import REQUIRED, Parameter
from graphdb.api.declaration import COMMON_OPTIONS, Procedure
from graphdb.api.questions import by_topic, question_of
from graphdb.api.registry import all_procedures


def help_text(procedure: Procedure) -> str:
    """Return a procedure's manual as plain text, for the command line."""

    def flags(parameters: Iterable[Parameter]) -> str:
        return "\n".join(
            f"  --{one.name.replace('_', '-')}  {one.expects}{f'; {default}' if (default := _default(one)) else ''}\n"
            + textwrap.fill(one.help, 110, initial_indent=" " * 6, subsequent_indent=" " * 6)
            for one in parameters
        )

    sections = [f"{procedure.name}: {procedure.summary}", procedure.description]
    if procedure.parameters:
        sections.append(f"Arguments (in SQL, name := value):\n{flags(procedure.parameters.values())}")
    sections += [
        f"Common options:\n{flags(COMMON_OPTIONS.values())}",
        f"Backends, the default first: {', '.join(procedure.usual_backends)}",
        "Tables:\n" + "\n".join(f"  {table}: {columns}" for table, columns in _tables(procedure)),
    ]
    if procedure.example:
        sections.append(f"Example:\n{textwrap.indent(procedure.example, '  ')}")
    return "\n\n".join(section for section in sections if section)


def reference_page() -> str:
    """Return the reference of all built-in procedures as Markdown."""
    built_in = {name: one for name, one in all_procedures().items() if one.function.__module__.startswith("graphdb.")}
    topics = by_topic(built_in)
    sections = [
        "# Procedures",
        "Find your question below, and follow the link to the procedure's arguments, tables and example. The examples run "
        "on\nthe database that `graphdb demo` leaves. [SQL and Python](sql.md) says how to call a procedure, the "
        "[glossary](glossary.md)\nexplains the terms, and [References](references.md) has the papers.",
        "`graphdb procedures` lists the same topics, and `graphdb procedures NAME` prints an entry. `make docs` writes "
        "this page\nfrom the code.",
        "## From question to procedure",
        _question_table(topics, built_in),
        "## Common options",
        "Every procedure takes these, beside its own arguments.",
        _argument_table(COMMON_OPTIONS.values()),
    ]
    for topic, names in topics.items():
        sections.append(f"## {topic}")
        for name in names:
            sections += _entry(built_in[name])
    return "\n\n".join(section for section in sections if section) + "\n"


def _question_table(topics: Mapping[str, list[str]], procedures: Mapping[str, Procedure]) -> str:
    rows = ["| question | procedure |", "| --- | --- |"]
    for topic, names in topics.items():
        rows.append(f"| **{topic}** | |")
        rows += [f"| {question_of(name) or procedures[name].summary} | [`{name}`](#{name}) |" for name in names]
    return "\n".join(rows)


def _entry(procedure: Procedure) -> list[str]:
    return [
        f"### {procedure.name}",
        procedure.summary,
        procedure.description,
        f"```sql\n{procedure.example}\n```",
        _argument_table(procedure.parameters.values()) if procedure.parameters else "",
        "\n".join(f"- `{name}`: {columns}" for name, columns in _tables(procedure)),
    ]


def _argument_table(parameters: Iterable[Parameter]) -> str:
    rows = (
        f"| `{one.name}` | {one.expects} | {_default(one).removeprefix('default ')} | {one.help} |"
        for one in parameters
    )
    return "\n".join(["| argument | takes | default | meaning |", "| --- | --- | --- | --- |", *rows])


def _default(parameter: Parameter) -> str:
    value = parameter.default
    if value is REQUIRED or value is None:
        return "required" if value is REQUIRED else ""
    if isinstance(value, bool):
        return f"default {str(value).lower()}"
    if isinstance(value, date | timedelta):
        value = str(value)
    elif isinstance(value, tuple):
        value = list(value)
    return f"default {value!r}"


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
