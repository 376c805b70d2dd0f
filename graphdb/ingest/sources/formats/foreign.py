"""Formats that graphdb knows and does not read, so that it can say so."""

from __future__ import annotations

import re
import zipfile
from contextlib import suppress

from graphdb.ingest.sources.files import File
from graphdb.runtime.errors import GraphDBError

_AS_CSV = "export it as CSV or Parquet"
_AS_GRAPHML = "save it as GraphML"
_AS_RIS = "export it as RIS"
_UNPACK = "unpack it, and name the files in it"

_BINARY = [
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel file", "save it as .xlsx or CSV"),
    (rb"%PDF-\d", "a PDF document", "ask for the table as CSV"),
    (rb"SQLite format 3\0", "an SQLite database", _AS_CSV),
    (rb"[\s\S]{8}DUCK[\s\S]\0", "a DuckDB database", "open it with --db, and load a table with --from-sql"),
    (rb"RD[XAB][23]\n|[XA]\n\0\0\0[\2\3]", "an R data file", _AS_CSV),
    (rb"\x80[\2-\5]", "a Python pickle", "load it in Python, and pass the object to db.ingest"),
    (rb"\x93NUMPY", "a NumPy array", "save it as CSV, and give --format matrix"),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", "save the matrix as Matrix Market or CSV"),
    (rb"\x89HDF\r\n", "an HDF5 file", _AS_CSV),
    (rb"<stata_dta>", "a Stata file", _AS_CSV),
    (rb"\$FL[23]@", "an SPSS file", _AS_CSV),
    (rb"ARROW1\0|FEA1", "an Arrow or Feather file", "save it as Parquet"),
    (rb"7z\xbc\xaf|Rar!\x1a|[\s\S]{257}ustar(\0|  \0)", "an archive", _UNPACK),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", "give the data behind it"),
]
_TEXT = [
    (r"\s*<(!DOCTYPE html|html)\b", "a web page", "download the raw file instead"),
    (r"\s*(<.*)?<PubmedArticle(Set)?>", "PubMed XML", "export it in the format named PubMed, or as CSV"),
    (r"\s*(<.*)?<xml>\s*<records>", "EndNote XML", _AS_RIS),
    (r"\s*%0 [A-Z][^\n]*\n%[A-Z0-9] ", "an EndNote tagged file", _AS_RIS),
    (r"\s*(<.*)?<rdf:RDF|\s*@prefix ", "RDF", "query its triples into CSV"),
    (r"\s*(<.*)?<(\w+:)?Workbook\b", "an Excel 2003 XML workbook", "save it as .xlsx or CSV"),
    (r"\s*(<.*)?<graph\b[^>]*XGMML", "XGMML", _AS_GRAPHML),
    (r"\s*nodedef>", "GDF", _AS_GRAPHML),
    (r'\s*\(tlp "', "a Tulip file", _AS_GRAPHML),
    (r"\s*\*(node|tie) data\b", "VNA", "save it as DL or Pajek"),
    (r"(\s*#[^\n]*\n)*\s*LEDA\.GRAPH", "a LEDA graph", _AS_GRAPHML),
    (r">>(di)?(graph|sparse)6<<", "graph6", _AS_GRAPHML),
    (r"\s*<\?xml", "XML of another kind than GraphML, GEXF or DBLP", "convert it to CSV or JSON"),
    (r"version https://git-lfs", "a Git LFS pointer", "fetch the file itself with `git lfs pull`"),
]
_ZIPPED = {
    "xl/workbook.bin": ("a binary Excel workbook", "save it as .xlsx or CSV"),
    "word/document.xml": ("a Word document", "copy the table into a spreadsheet"),
    "content.xml": ("an OpenDocument file", "save it as .xlsx or CSV"),
}


def refuse_foreign_bytes(file: File) -> None:
    """Raise an error with advice if the file is in a binary format that graphdb does not read."""
    head = file.head()
    for pattern, what, fix in _BINARY:
        if re.match(pattern, head):
            raise _refusal(file, what, fix)
    if head.startswith(b"PK\x03\x04"):
        with suppress(zipfile.BadZipFile, NotImplementedError), zipfile.ZipFile(file.path) as archive:
            names = set(archive.namelist())
            for name in names & _ZIPPED.keys():
                raise _refusal(file, *_ZIPPED[name])
            if "[Content_Types].xml" not in names:
                raise _refusal(file, "a zip archive", _UNPACK)


def refuse_foreign_text(file: File, opening: str) -> None:
    """Raise an error with advice if `opening`, the file's start, shows a text format that graphdb does not read."""
    for pattern, what, fix in _TEXT:
        if re.match(pattern, opening, re.DOTALL | re.IGNORECASE):
            raise _refusal(file, what, fix)


def _refusal(file: File, what: str, fix: str) -> GraphDBError:
    return GraphDBError(f"{file.name} is {what}, which graphdb does not read; {fix}.")
