"""Each reader of 100,000 generated records, beside DuckDB's reading of the same rows as CSV."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
from pyarrow import csv

import graphdb
from graphdb.generate import generate
from harness import THREADS, Row, against_peer, benchmark, equal, timed

RECORDS = 100_000
Record = dict[str, Any]


def _papers() -> list[Record]:
    return [
        {
            "authors": [f"{name}, Kim" for name in row["authors"].split("; ")],
            "year": row["year"],
            "title": f"On the made-up matter of {row['paper']}, with some further words",
            "venue": f"Journal {number % 300}",
            "doi": f"10.1/{row['paper']}",
        }
        for number, row in enumerate(generate("coauthorship", nodes=RECORDS, rows=RECORDS).rows.to_pylist())
    ]


def _each(template: str, separator: str, before: str = "", after: str = "") -> Callable[[list[Record]], str]:
    def text(records: list[Record]) -> str:
        rows = (template.format(**one | {"authors": separator.join(one.get("authors", ()))}) for one in records)
        return before + "".join(rows) + after

    return text


def _csl(papers: list[Record]) -> str:
    def item(one: Record) -> Record:
        authors = [dict(zip(("family", "given"), name.split(", "), strict=True)) for name in one["authors"]]
        fields = {"title": one["title"], "container-title": one["venue"], "DOI": one["doi"]}
        return fields | {"author": authors, "issued": {"date-parts": [[one["year"]]]}}

    return json.dumps([*map(item, papers)])


PAPERS = {
    "RIS": _each(
        "TY  - JOUR\nAU  - {authors}\nTI  - {title}\nT2  - {venue}\nPY  - {year}\nDO  - {doi}\nER  - \n\n", "\nAU  - "
    ),
    "MEDLINE": _each(
        "PMID- 1\nFAU - {authors}\nTI  - {title}\nJT  - {venue}\nDP  - {year}\nLID - {doi} [doi]\n\n", "\nFAU - "
    ),
    "Web of Science plain text": _each(
        "PT J\nAF {authors}\nTI {title}\nSO {venue}\nPY {year}\nDI {doi}\nER\n\n", "\n   "
    ),
    "Web of Science, tab-delimited": _each(
        "J\t{authors}\t{title}\t{venue}\t{year}\t{doi}\n", "; ", "PT\tAF\tTI\tSO\tPY\tDI\n"
    ),
    "DBLP XML": _each(
        "<article><author>{authors}</author><title>{title}</title><journal>{venue}</journal><year>{year}</year>"
        "<ee>https://doi.org/{doi}</ee></article>\n",
        "</author><author>",
        "<dblp>",
        "</dblp>",
    ),
    "CSL JSON": _csl,
    "BibTeX": _each(
        "@article{{{doi},\nauthor={{{authors}}},\ntitle={{{title}}},\njournal={{{venue}}},\nyear={year}}}\n", " and "
    ),
}
EDGES = {
    "DOT": _each("n{source} -> n{target} [weight={weight}];\n", "", "digraph {\n", "}"),
    "UCINET DL": _each("{source} {target} {weight}\n", "", f"dl n={RECORDS} format=edgelist1\ndata:\n"),
}


@benchmark
def readers() -> Iterator[Row]:
    papers = _papers()
    numbers = np.arange(RECORDS)
    edges = pa.table({"source": numbers // 5 + 1, "target": numbers * 7919 % RECORDS + 1, "weight": numbers % 9 + 1})
    tables = (pa.Table.from_pylist([one | {"authors": "; ".join(one["authors"])} for one in papers]), edges)
    with tempfile.TemporaryDirectory() as folder, duckdb.connect(config={"threads": THREADS}) as plain:
        path = Path(folder, "records")
        table_path = f"{folder}/rows.csv"
        for formats, records, table in zip((PAPERS, EDGES), (papers, edges.to_pylist()), tables, strict=True):
            csv.write_csv(table, table_path)
            for name, write in formats.items():
                path.write_text(write(records))
                theirs = timed(partial(plain.execute, f"CREATE OR REPLACE TABLE t AS FROM '{table_path}'"))
                with graphdb.connect(":memory:", threads=THREADS) as db:
                    ours = timed(partial(db.ingest, path, graph="g", replace=True), 1, False)
                results = equal(ours.result.rows_loaded, table.num_rows, "counts of rows")
                yield against_peer(f"ingest, {name}", ours, "DuckDB, reading them as CSV", theirs, results)
