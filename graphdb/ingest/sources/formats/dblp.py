"""DBLP's XML: its dump, a person's page, or a search. It is parsed as a stream, and its DTD is never opened."""

from __future__ import annotations

from collections.abc import Iterator
from html.entities import name2codepoint
from typing import Any
from xml.parsers import expat

from graphdb.ingest.options import IngestOptions
from graphdb.ingest.sources.files import File
from graphdb.ingest.sources.formats.bibliography import Paper, People, doi_in, from_papers, wants, year_in
from graphdb.ingest.workspace import Malformed, Raw, Workspace

_PAPERS = {
    "article",
    "inproceedings",
    "proceedings",
    "book",
    "incollection",
    "phdthesis",
    "mastersthesis",
    "data",
    "info",
}
_NO_PAPERS = {"www", "person"}


def read_dblp(work: Workspace, file: File, options: IngestOptions) -> Raw:
    """Read a row for each paper, and leave out the records of people and home pages."""
    parser = _Parser(options)
    raw = from_papers(work, file.name, "DBLP XML", parser.papers(work, file), options)
    parser.people.tell(work, raw)
    return raw


class _Parser:
    def __init__(self, options: IngestOptions) -> None:
        self.options = options
        self.people = People(options)
        self.done: list[Paper] = []
        self.fields: dict[str, list[str]] = {}
        self.text: list[str] = []
        self.kind = self.field = ""
        self.identifier: str | None = None
        self.line = 0
        self.expat = expat.ParserCreate("utf-8")
        self.expat.UseForeignDTD(True)  # so that an entity which is not declared comes to `_entity`
        self.expat.buffer_text = True
        self.expat.StartElementHandler = self._start
        self.expat.EndElementHandler = self._end
        self.expat.CharacterDataHandler = self.text.append
        self.expat.SkippedEntityHandler = self._entity
        self.expat.EntityDeclHandler = _refuse_declaration

    def papers(self, work: Workspace, file: File) -> Iterator[Paper]:
        try:
            for number, block in enumerate(file.blocks()):
                work.monitor.check()
                self.expat.Parse(block if number else block.lstrip(), False)
                yield from self.done
                self.done.clear()
            self.expat.Parse(b"", True)
        except expat.ExpatError as error:
            raise Malformed(f"line {error.lineno} is not valid XML ({expat.ErrorString(error.code)})") from None
        yield from self.done

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if self.field:  # markup inside a title
            return
        self.text.clear()
        if self.kind and tag != "authors":
            self.field = tag
            self.identifier = attributes.get("pid") or attributes.get("orcid")
        elif tag in _PAPERS or tag in _NO_PAPERS:
            self.kind = tag
            self.line = self.expat.CurrentLineNumber
            self.fields = {"key": [attributes["key"]], "type": [tag]} if "key" in attributes else {}

    def _end(self, tag: str) -> None:
        if tag == self.field:
            text: str | None = " ".join("".join(self.text).split())
            is_member = wants(self.options, tag) or (tag == "author" and self.options.members in (None, "authors"))
            if is_member and self.kind in _PAPERS:
                text = self.people.node(text, self.identifier)
            self.fields.setdefault(tag, []).append(text or "")
            self.field = ""
        elif tag == self.kind and not self.field:
            if tag in _PAPERS:
                self.done.append(Paper(self.line, self._columns()))
            self.kind = ""

    def _columns(self) -> dict[str, Any]:
        fields = self.fields
        columns = {tag: values if wants(self.options, tag) else "; ".join(values) for tag, values in fields.items()}
        return columns | {
            "authors": fields.get("author", []),
            "year": year_in(*fields.get("year", ())),
            "title": "; ".join(fields.get("title", ())) or None,
            "venue": next(
                (fields[tag][0] for tag in ("journal", "booktitle", "venue", "school") if tag in fields), None
            ),
            "doi": doi_in(*fields.get("doi", ()), *(link for link in fields.get("ee", ()) if "doi" in link)),
        }

    def _entity(self, name: str, is_parameter: bool) -> None:
        if name not in name2codepoint:
            raise Malformed(f"line {self.expat.CurrentLineNumber} has the entity &{name}; which is none of DBLP's")
        self.text.append(chr(name2codepoint[name]))


def _refuse_declaration(*_: Any) -> None:
    raise Malformed("it declares XML entities, which graphdb does not expand")
