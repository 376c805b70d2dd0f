"""The formats, a line each. It imports no reader, since every command lists the names."""

from __future__ import annotations

from typing import NamedTuple


class Format(NamedTuple):
    """How one format is recognised, and which function reads it."""

    reader: str
    """'module:function' in sources/formats/. It takes any of `work`, `file` and `options`, and gives a `Raw` or a `ParsedGraph`."""
    title: str
    """The format's name in messages."""
    suffixes: str = ""
    opening: str = ""
    """A pattern for the start of the text, in any letter case, where the suffix does not tell."""
    magic: bytes = b""
    """The first bytes of a binary format."""


_DOT_COMMENTS = r"(?>\s|#[^\n]*|//[^\n]*|/\*.*?\*/)*+"
_EDGE_WITH_DICTIONARY = r"[^\s{\"]+[ \t]+[^\s{\"]+[ \t]+\{('[^\n]*)?\}[ \t]*(\r|\n|$)"

FORMATS = {
    "csv": Format("delimited:read_delimited", "delimited text", ".csv .tsv"),
    "parquet": Format("parquet:read_parquet", "Parquet", ".parquet", magic=b"PAR1"),
    "xlsx": Format("workbook:read_workbook", "a workbook", ".xlsx .xlsm", magic=b"PK\x03\x04"),
    "matrix": Format("delimited:read_delimited", "a matrix"),
    "graphml": Format("xml_graphs:parse_graphml", "GraphML", ".graphml", r"\s*(<.*)?<(\w+:)?graphml"),
    "gexf": Format("xml_graphs:parse_gexf", "GEXF", ".gexf", r"\s*(<.*)?<(\w+:)?gexf"),
    "dblp": Format("dblp:read_dblp", "DBLP XML", "", r"\s*(<.*)?<(dblp(person)?[\s>]|result>\s*<query)"),
    "mtx": Format("text_graphs:parse_matrix_market", "Matrix Market", ".mtx", r"\s*%+ ?MatrixMarket"),
    "pajek": Format(
        "pajek:parse_pajek", "Pajek", ".paj", r"(\s*%[^\n]*\n)*\s*\*network\b|([^\n]*\n){0,50}?\s*\*vertices\s+\d"
    ),
    "gml": Format("text_graphs:parse_gml", "GML", ".gml", r"(\s*(#|creator|version)[^\n]*\n)*\s*graph\s*\["),
    "dot": Format(
        "dot:parse_dot",
        "DOT",
        ".dot .gv",
        _DOT_COMMENTS + r'(strict\s+)?(di)?graph\s*("[^"]*"|\w*)' + _DOT_COMMENTS + r"\{",
    ),
    "dl": Format(
        "ucinet:parse_dl", "UCINET DL", ".dl", r"\s*dl\b[\s,]*(n|nr|nc|nm|format)\s*[=\s]\s*(\d|edgel|nodel|full)"
    ),
    "wos": Format(
        "tagged:read_web_of_science", "Web of Science", ".ciw", r"\s*(FN [^\n]*\s+VR \d|PT [A-Z]\s+\w\w |PT\t\w\w\t)"
    ),
    "ris": Format("tagged:read_ris", "RIS", ".ris", r"([^\n]*\n){0,20}?TY {1,2}- \w+\s*\n"),
    "medline": Format("tagged:read_medline", "MEDLINE", ".nbib", r"\s*PMID- *\d"),
    "bibtex": Format("bibtex:read_bibtex", "BibTeX", ".bib", r"(\s*(%|Scopus\b|EXPORT DATE)[^\n]*\n)*\s*@\w+\s*\{"),
    "json": Format("json_records:read_json", "JSON", ".json .jsonl .ndjson", r'\s*(\[\s*)?\{\s*"|\s*\[\s*\['),
    "edgelist": Format(
        "text_graphs:parse_edge_list", "an edge list", "", r"(\s*#[^\n]*\n)*\s*" + _EDGE_WITH_DICTIONARY
    ),
    "gt": Format("objects:parse_graph_tool_file", "a graph-tool file", magic="⛾ gt".encode()),
}
