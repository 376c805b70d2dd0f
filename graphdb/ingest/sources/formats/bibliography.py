"""What exports of papers have in common: the columns authors, year, title, venue and doi, and authors' ids."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa

from graphdb.ingest.columns import words
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.summary import counted
from graphdb.ingest.workspace import Malformed, Raw, Workspace
from graphdb.storage.tables import column_types

STANDARD = ("authors", "year", "title", "venue", "doi")
DOI = r"10\.\d+(?:\.\d+)*/\S+"
_BATCH = 20_000
_MOST_FIELDS = 2000


class Paper(NamedTuple):
    """One record of a bibliography: the line where it starts, its fields, and what is wrong with it, if anything."""

    line: int
    fields: dict[str, Any]
    """The values are text, except for lists of members and the year."""
    problem: str | None = None


class People:
    """Gives each mention of a person its node: the name or, with `--member-ids`, the source's id where there is one."""

    def __init__(self, options: IngestOptions) -> None:
        self.by_id = options.member_ids
        self.names: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.without_id = 0

    def node(self, name: str | None, identifier: Any) -> str | None:
        """Count one mention of a person, and return the node that stands for it."""
        if not identifier:
            self.without_id += 1
            return name
        self.names[str(identifier)][name or ""] += 1
        return str(identifier) if self.by_id or not name else name

    def tell(self, work: Workspace, raw: Raw) -> None:
        """With `--member-ids`, give `raw` the commonest name of each id. Otherwise warn of names that ids share."""
        named = {
            one: max(sorted(names), key=lambda name: (names[name], len(name))) for one, names in self.names.items()
        }
        if self.by_id and named:
            raw.member_names = work.view(
                pa.table({"node": [*named], "name": [name or None for name in named.values()]})
            )
            if self.without_id:
                raw.notes.append(f"names stand for {counted(self.without_id, 'mention')} without an id")
            return
        ids = Counter(name for names in self.names.values() for name in names if name)
        if shared := sorted(name for name, count in ids.items() if count > 1):
            raw.notes.append(
                f"warning: several ids share a name, such as {shared[0]!r} ({counted(len(shared), 'name')}), and are "
                "one node; --member-ids keeps them apart"
            )


def year_in(*texts: Any) -> int | None:
    """Return the first year in the first of the texts that has one, or None."""
    found = (re.search(r"(?<!\d)[12]\d{3}(?=\d{4}$|\D|$)", str(text)) for text in texts if text)
    return next((int(year[0]) for year in found if year), None)


def doi_in(*texts: Any) -> str | None:
    """Return the first DOI in the texts, in lower case, or None."""
    found = (re.search(DOI, str(text)) for text in texts if text)
    return next((doi[0].rstrip(".;,").lower() for doi in found if doi), None)


def wants(options: IngestOptions, column: str) -> bool:
    """Tell whether `--members` names this column."""
    return options.members is not None and words.plain(options.members) == words.plain(column)


def from_papers(work: Workspace, name: str, description: str, papers: Iterable[Paper], options: IngestOptions) -> Raw:
    """Turn papers into raw rows, with the standard columns first. Only one batch at a time is held as Python values."""
    names = dict.fromkeys(STANDARD)
    batches = [*_batches(work, iter(papers), names)]
    if not batches:
        raise Malformed("it has no records")
    table = pa.concat_tables(batches, promote_options="default")
    columns = [table[one].cast(pa.string()) if pa.types.is_null(table[one].type) else table[one] for one in names]
    cells = {f"c{i}": column for i, column in enumerate(columns)}
    relation = work.view(pa.table(cells | {"line": table["#line"], "problem": table["#problem"]}))
    raw = Raw(
        name, relation, [*names], [*column_types(work.cursor, relation).values()][:-2], description, is_text=False
    )
    mark_as_papers(raw, "authors", options, has_times=False)
    return raw


def mark_as_papers(raw: Raw, authors: str, options: IngestOptions, has_times: bool) -> None:
    """Mark the rows as papers whose members are in the column `authors`.

    With `--every`, the year is their time, unless `has_times` says that the file has a column of times of its own.
    """
    raw.holds_papers = True
    raw.implied["members"] = authors
    if options.every and not has_times:
        raw.implied["time"] = "year"


def _batches(work: Workspace, papers: Iterator[Paper], names: dict[str, None]) -> Iterator[pa.Table]:
    """Yield the papers as Arrow tables, and add the name of every field to `names`."""
    while batch := list(islice(papers, _BATCH)):
        work.monitor.check()
        examples: dict[str, Any] = {}
        for paper in batch:
            examples.update(paper.fields)
        names.update(dict.fromkeys(examples))
        if len(names) > _MOST_FIELDS:
            raise Malformed(f"it has over {_MOST_FIELDS:,} kinds of field")
        columns = {
            name: pa.array([paper.fields.get(name) for paper in batch], _type(name, examples[name]))
            for name in examples
        }
        lines, _, problems = zip(*batch, strict=True)
        yield pa.table(columns | {"#line": pa.array(lines, pa.int64()), "#problem": pa.array(problems, pa.string())})


def _type(name: str, example: Any) -> pa.DataType:
    if isinstance(example, list):
        return pa.list_(pa.string())
    return pa.int64() if name == "year" else pa.string()
