"""UCINET's DL: whole and half matrices, edge lists and node lists, of one mode or two."""

from __future__ import annotations

import re
from collections.abc import Iterator

from graphdb.ingest.options import IngestOptions
from graphdb.ingest.sources.files import File
from graphdb.ingest.sources.formats.matrix import matrix_network
from graphdb.ingest.sources.formats.network import ParsedGraph, as_number, declared_nodes
from graphdb.ingest.workspace import Malformed

_WORD = re.compile(r'"([^"]*)"|([^\s,]+)')
_SECTION = re.compile(r"(?i)\b(?:(row|col|column|matrix|level)\s+)?labels\s*(?:(embedded)\b\s*:?|:)")
_SHORT = {"fm": "fullmatrix", "el1": "edgelist1", "el2": "edgelist2", "nl1": "nodelist1", "nl2": "nodelist2"}
_SHORT |= {"uh": "upperhalf", "lh": "lowerhalf"}
Entries = dict[tuple[int, int], float]


class _Side:
    """The labels of the rows, or of the columns."""

    def __init__(self, count: int, labels: list[str], is_embedded: bool) -> None:
        self.count = len(declared_nodes(count))
        self.is_embedded = is_embedded
        self.names = [*labels]
        self.places = {label.lower(): place for place, label in enumerate(labels)}  # UCINET ignores case
        if len(labels) > count or len(self.places) < len(labels):
            raise Malformed(f"it declares {count:,} nodes, but does not have so many distinct labels")

    def place(self, word: str) -> int:
        """Return the index of the node that a label or a number from 1 stands for. A new embedded label is added."""
        if self.is_embedded or (word.lower() in self.places and not word.isdecimal()):
            place = self.places.setdefault(word.lower(), len(self.names))
            if place == len(self.names):
                self.names.append(word)
        else:
            place = int(word) - 1 if word.isdecimal() else -1
        if not 0 <= place < self.count:
            raise Malformed(f"{word[:20]!r} is not among the {self.count:,} nodes that it declares")
        return place

    def labels(self) -> list[str]:
        return [*self.names, *(str(i + 1) for i in range(len(self.names), self.count))]


def parse_dl(file: File, options: IngestOptions) -> ParsedGraph:
    """Parse a DL file. Several matrices become one graph, whose edges name theirs in the attribute `relation`."""
    header, *rest = re.split(r"(?i)\bdata\s*:", file.whole_text(), maxsplit=1)
    sizes = {name.lower(): int(size) for name, size in re.findall(r"(?i)\b(n|nr|nc|nm)[\s=]+(\d+)", header)[::-1]}
    if not rest or not ("n" in sizes or sizes.keys() >= {"nr", "nc"}):
        raise Malformed("it lacks n = or data:")
    named = re.search(r"(?i)\bformat[\s=]+(\w+)", header)
    kind = _SHORT.get(named[1].lower(), named[1].lower()) if named else "fullmatrix"
    if kind not in _SHORT.values():
        raise Malformed(f"its format is {kind}, and graphdb reads {', '.join(_SHORT.values())}")
    labels, embedded = _labels(header)
    rows, columns = (
        _Side(sizes.get(size, sizes.get("n", 0)), labels.get(side) or labels.get("", []), bool({side, ""} & embedded))
        for side, size in (("row", "nr"), ("col", "nc"))
    )
    if rows.count == columns.count and not kind.endswith("2") and ("n" in sizes or kind.endswith("1")):
        rows = columns = rows if rows.places or rows.is_embedded else columns
    if "list" in kind:
        matrices = [
            _from_list(part, kind, rows, columns) for part in re.split(r"(?m)^\s*!\s*$", rest[0]) if part.strip()
        ]
    else:
        has_diagonal = not re.search(r"(?i)\bdiagonal[\s=]+absent", header)
        matrices = [*_from_matrices(_words(rest[0]), kind, has_diagonal, rows, columns, sizes.get("nm", 1))]
    ends = [rows.labels(), columns.labels()]
    two_mode = options if rows is columns or (ends[0] == ends[1] and labels) else IngestOptions(two_mode=True)
    networks = [matrix_network("UCINET DL", ends[0], ends[1], entries, two_mode) for entries in matrices or [{}]]
    if len(networks) == 1:
        return networks[0]
    return _joined(networks, labels.get("matrix") or labels.get("level") or [])


def _words(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(text)]


def _labels(header: str) -> tuple[dict[str, list[str]], set[str]]:
    """Return the header's labels by side, where '' means both, and the sides whose labels stand in the data."""
    _, *pieces = _SECTION.split(header)
    labels = {}
    embedded = set()
    for side, is_embedded, text in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        side = (side or "").lower().replace("column", "col")
        if is_embedded:
            embedded.add(side)
        else:
            labels[side] = _words(re.split(r"(?i)\b(?:format|diagonal)\s*=", text)[0])
    return labels, embedded


def _number(word: str) -> float:
    if isinstance(value := as_number(word), str):
        if word.lower() not in (".", "na"):
            raise Malformed(f"it has {word[:20]!r} in place of a number")
        return 0
    return float(value)


def _from_list(text: str, kind: str, rows: _Side, columns: _Side) -> Entries:
    entries: Entries = {}
    for first, *others in filter(None, map(_words, text.splitlines())):
        row = rows.place(first)
        is_valued = kind.startswith("edge") and len(others) > 1
        for other in others[:1] if kind.startswith("edge") else others:
            pair = row, columns.place(other)
            entries[pair] = entries.get(pair, 0) + (_number(others[1]) if is_valued else 1)
    return {pair: value for pair, value in entries.items() if value}


def _from_matrices(
    words: list[str], kind: str, has_diagonal: bool, rows: _Side, columns: _Side, count: int
) -> Iterator[Entries]:
    words.reverse()

    def take() -> str:
        if not words:
            raise Malformed("it has fewer values than it declares")
        return words.pop()

    for _ in range(min(count, len(words) + 1)):
        entries: Entries = {}
        places = [columns.place(take()) if columns.is_embedded else j for j in range(columns.count)]
        for i in range(rows.count):
            row = rows.place(take()) if rows.is_embedded else i
            for j in range(i if kind == "upperhalf" else 0, i + 1 if kind == "lowerhalf" else columns.count):
                if (has_diagonal or i != j) and (value := _number(take())):
                    entries[row, places[j]] = value
                    if kind != "fullmatrix":
                        entries[places[j], row] = value
        yield entries
    if words:
        raise Malformed("it has more values than it declares")


def _joined(networks: list[ParsedGraph], names: list[str]) -> ParsedGraph:
    whole = ParsedGraph(networks[0].description, nodes=networks[0].nodes, keeps_ids=True, notes=networks[0].notes)
    for number, one in enumerate(networks):
        relation = {"relation": names[number] if number < len(names) else str(number + 1)}
        for source, target, attributes, _ in one.edges:
            whole.add_edge(source, target, attributes | relation, one.directed)
    whole.notes.append(f"its {len(networks)} matrices add up, unless --snapshot-column relation keeps them apart")
    return whole
