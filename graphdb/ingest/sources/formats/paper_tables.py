"""Tables of papers from Scopus, PubMed, Web of Science and others, told by their headers."""

from __future__ import annotations

from typing import NamedTuple

from graphdb.ingest.columns import words
from graphdb.ingest.columns.roles import SCOPUS_IDS
from graphdb.ingest.options import IngestOptions
from graphdb.ingest.sources.formats.bibliography import DOI, mark_as_papers
from graphdb.ingest.workspace import Raw


class Export(NamedTuple):
    """The columns of one service's export, each field as plain names with blanks between them.

    All the names in `signature` must be there. In the other fields, the first name that is there counts.
    """

    signature: str
    authors: str
    year: str
    title: str
    venue: str
    separator: str | None = None


_EXPORTS = {
    "Scopus": Export("authorsid", "authorfullnames authors", "year", "title", "sourcetitle"),
    "older Scopus": Export("authors eid", "authorfullnames authors", "year", "title", "sourcetitle"),
    "PubMed": Export("pmid authors", "authors", "publicationyear createdate", "title", "journalbook", "pubmed"),
    "Web of Science": Export(
        "authors articletitle",
        "authorfullnames authors",
        "publicationyear earlyaccessdate",
        "articletitle",
        "sourcetitle",
        ";",
    ),
    "tagged Web of Science": Export("pt au ti", "af au", "py ea", "ti", "so", ";"),
    "Dimensions": Export("publicationid authors", "authors", "pubyear", "title", "sourcetitle", ";"),
    "Zotero": Export("itemtype author", "author", "publicationyear date", "title", "publicationtitle", ";"),
}


def recognise_papers(raw: Raw, options: IngestOptions) -> None:
    """If the table is a known export of papers, choose its column of members and append the standard columns it lacks."""
    places = {words.plain(name): i for i, name in reversed([*enumerate(raw.columns)])}
    export = next((one for one in _EXPORTS.values() if places.keys() >= {*one.signature.split()}), None)
    if (
        not export
        or raw.holds_papers
        or raw.nodes
        or options.nodes
        or options.source
        or options.target
        or options.group
    ):
        return

    def present(names: str) -> list[int]:
        return [places[name] for name in names.split() if name in places]

    by_id = SCOPUS_IDS in places and (options.member_ids or not (options.members or options.joins_names))
    members = places[SCOPUS_IDS] if by_id else next(iter(present(export.authors)), None)
    if members is None:
        return
    has_times = words.first_match(words.TIME, raw.columns) is not None
    mark_as_papers(raw, str(members + 1), options, has_times)
    chosen = places.get(words.plain(options.members)) if options.members and not by_id else members
    if chosen in present(export.authors):
        is_full = chosen == places.get("authorfullnames") and export.separator is None
        raw.implied |= {"separator": "scopus" if is_full else export.separator}
    years = [f"nullif(regexp_extract(c{i}::VARCHAR, '[12]\\d{{3}}'), '')::BIGINT" for i in present(export.year)]
    if len(years) > 1 and raw.types[first := present(export.year)[0]] == "VARCHAR":  # an early-access year stands in
        raw.derive(first, f"coalesce(nullif(trim(c{first}), ''), coalesce({', '.join(years)})::VARCHAR)")
    added = {
        "year": (f"coalesce({', '.join(years)})", "BIGINT") if years else None,
        "title": next(((f"c{i}::VARCHAR", "VARCHAR") for i in present(export.title)), None),
        "venue": next(((f"c{i}::VARCHAR", "VARCHAR") for i in present(export.venue)), None),
        "doi": next(((f"nullif(regexp_extract(c{i}::VARCHAR, '{DOI}'), '')", "VARCHAR") for i in present("di")), None),
    }
    for name, column in added.items():
        if column and name not in places:
            raw.add_column(name, *column)
