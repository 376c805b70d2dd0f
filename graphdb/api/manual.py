"""Write the procedures' manual, for `--help` and for the reference pages, from signatures and docstrings alone.

`python -m graphdb.api.manual docs` writes the pages into that folder. Without a folder, it prints their index.
"""

from __future__ import annotations

import re
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from itertools import groupby
from pathlib import Path

from graphdb.api.arguments import REQUIRED, Parameter
from graphdb.api.declaration import COMMON_OPTIONS, Procedure
from graphdb.api.questions import PAGE_NAMES, by_topic, question_of
from graphdb.api.registry import all_procedures

_INTRODUCTION = """\
Find your question, and follow its link to the procedure's example, arguments and tables. The examples run on the database
that `graphdb demo` leaves. [SQL and Python](sql.md) says how to call a procedure, the [glossary](glossary.md) explains the
terms, and [References](references.md) has the papers. `graphdb procedures NAME` prints an entry, and `make docs` writes
these pages from the code."""

_ABOUT_TYPES = """\
A range such as 0–1 includes both ends. An integer without an upper bound may be up to 1,000,000,000. A time is written
as `'2024-03-01'` and a duration as `'30 days'`; there are [other forms](investigating.md#times-and-durations).
A struct may also be a JSON object."""

# Patterns that shorten a type's description, applied in order. _ABOUT_TYPES explains the short forms.
_SHORT_TYPES = [
    (r"a whole number from (\S+) up to 1,000,000,000(?!,)", r"integer ≥ \1"),
    (r"a whole number", "integer"),
    (r"from (\S+) up to (\S+)", r"\1–\2"),
    (r"from (\S+)", r"≥ \1"),
    (r"above (\S+)", r"> \1"),
    (r" up to (\S+)", r", ≤ \1"),
    (r" and below (\S+)", r", < \1"),
    (r"true or false", "boolean"),
    (r" such as '.*?'| or JSON object|one of ", ""),
    (r"'s name", ""),
    (r"a list, each", "list:"),
    (r"\ban? ", ""),
]

# Help of up to this many characters is repeated, since it is quicker to read than a link is to follow.
_SHORT_HELP = 50


def help_text(procedure: Procedure) -> str:
    """Return the procedure's manual as plain text, for the command line."""
    sections = [f"{procedure.name}: {procedure.summary}", procedure.description]
    if procedure.parameters:
        sections.append(f"Arguments (in SQL, name := value):\n{_flags(procedure.parameters.values())}")
    sections.append(f"Common options:\n{_flags(COMMON_OPTIONS.values())}")
    sections.append(f"Backends, the default first: {', '.join(procedure.usual_backends)}")
    sections.append("Tables:\n" + "\n".join(f"  {table}: {columns}" for table, columns in _tables(procedure)))
    if procedure.example:
        sections.append(f"Example:\n{textwrap.indent(procedure.example, '  ')}")
    return _paragraphs(sections)


def reference_page() -> str:
    """Return the reference's index as Markdown: a table from question to procedure, and the common options."""
    sections = [
        "# Procedures",
        _INTRODUCTION,
        "## From question to procedure",
        _question_table(_families()),
        "## Common options",
        "Every procedure takes these, beside its own arguments.",
        "\n".join(map(_argument_line, COMMON_OPTIONS.values())),
        "## Types",
        _ABOUT_TYPES,
    ]
    return _paragraphs(sections) + "\n"


def reference_pages() -> dict[str, str]:
    """Return the index and each family's page, by their paths within the manual's folder."""
    pages = {"procedures.md": reference_page()}
    for topic, family in _families().items():
        pages[_path_of(topic)] = _family_page(topic, family)
    return pages


def write_reference(folder: Path) -> None:
    """Write the reference pages into the manual's folder."""
    (folder / "procedures").mkdir(parents=True, exist_ok=True)
    for path, text in reference_pages().items():
        (folder / path).write_text(text, encoding="utf-8")


def _families() -> dict[str, list[Procedure]]:
    """Return the built-in procedures of each topic."""
    built_in = {name: one for name, one in all_procedures().items() if one.function.__module__.startswith("graphdb.")}
    return {topic: [built_in[name] for name in names] for topic, names in by_topic(built_in).items()}


def _path_of(topic: str) -> str:
    return f"procedures/{PAGE_NAMES[topic]}.md"


def _paragraphs(sections: Iterable[str]) -> str:
    return "\n\n".join(section for section in sections if section)


def _flags(parameters: Iterable[Parameter]) -> str:
    lines = []
    for one in parameters:
        flag = f"  --{one.name.replace('_', '-')}  {one.expects}"
        if default := _default(one):
            flag += f"; {default}"
        lines.append(flag)
        lines.append(textwrap.fill(one.help, 110, initial_indent=" " * 6, subsequent_indent=" " * 6))
    return "\n".join(lines)


def _question_table(families: Mapping[str, list[Procedure]]) -> str:
    rows = ["| question | procedure |", "| --- | --- |"]
    for topic, family in families.items():
        page = _path_of(topic)
        rows.append(f"| **[{topic}]({page})** | |")
        rows += [f"| {question_of(one.name) or one.summary} | [`{one.name}`]({page}#{one.name}) |" for one in family]
    return "\n".join(rows)


def _family_page(topic: str, family: Sequence[Procedure]) -> str:
    sections = [
        f"# {topic}",
        "[Procedures](../procedures.md) has the common options, the types and the other families.",
    ]
    for position, procedure in enumerate(family):
        sections.append(f"## {procedure.name}")
        sections.append(procedure.summary)
        sections.append(f"```sql\n{procedure.example}\n```")
        sections.append(procedure.description)
        sections.append("\n".join(_argument_lines(procedure, family[:position])))
        sections.append("Tables:")
        sections.append("\n".join(f"- `{name}`: {columns}" for name, columns in _tables(procedure)))
    return _paragraphs(sections) + "\n"


def _argument_lines(procedure: Procedure, earlier: Sequence[Procedure]) -> list[str]:
    """List a procedure's arguments in order. Those that an earlier one has too become a link to it."""
    lines = []
    for owner, group in groupby(procedure.parameters.values(), key=lambda one: _first_with(one, earlier)):
        parameters = list(group)
        if owner is None or sum(len(one.help) for one in parameters) <= _SHORT_HELP:
            lines += [_argument_line(one) for one in parameters]
        else:
            names = ", ".join(f"`{one.name}`" for one in parameters)
            lines.append(f"- {names}: as in [`{owner}`](#{owner}).")
    return lines


def _first_with(parameter: Parameter, procedures: Iterable[Procedure]) -> str | None:
    """Return the name of the first procedure with an argument of the same name, type, default and help."""
    line = _argument_line(parameter)
    for procedure in procedures:
        if line in map(_argument_line, procedure.parameters.values()):
            return procedure.name
    return None


def _argument_line(parameter: Parameter) -> str:
    takes = parameter.expects
    for pattern, short in _SHORT_TYPES:
        takes = re.sub(pattern, short, takes)
    if default := _default(parameter):
        takes += f"; {default}"
    return f"- `{parameter.name}` ({takes}): {parameter.help}"


def _default(parameter: Parameter) -> str:
    """Return "required", "default" and the value, or nothing for an argument that is simply omitted."""
    value = parameter.default
    if value is REQUIRED:
        return "required"
    if value is None:
        return ""
    if isinstance(value, bool):
        return f"default {str(value).lower()}"
    if isinstance(value, date | timedelta):
        value = str(value)
    elif isinstance(value, tuple):
        value = list(value)
    return f"default {value!r}"


def _tables(procedure: Procedure) -> list[tuple[str, str]]:
    """Return the name and the columns of each table that the procedure saves."""
    tables = []
    for part, columns in procedure.columns.items():
        name = f"<graph>_{procedure.name}"
        if part:
            name += f"_{part}"
        shown = list(columns)
        if "snapshot" not in shown:
            shown.insert(0, "snapshot")
        tables.append((name, ", ".join(shown)))
    return tables


if __name__ == "__main__":
    if len(sys.argv) > 1:
        write_reference(Path(sys.argv[1]))
    else:
        print(reference_page(), end="")
