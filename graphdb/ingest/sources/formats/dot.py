"""Graphviz's DOT language. Subgraphs only group nodes, and ports are dropped."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

from graphdb.ingest.sources.files import File
from graphdb.ingest.sources.formats.network import MAX_MADE_EDGES, Attributes, ParsedGraph, as_number
from graphdb.ingest.workspace import Malformed

_TOKEN = re.compile(
    r"""(?>\s|//[^\n]*|\#[^\n]*|/\*.*?\*/)*+
        (?: "((?:[^"\\]|\\.)*+)" | (-?(?:\.\d+|\d+\.\d*)(?:[eE][-+]?\d+)?|-?[\w\x80-\U0010ffff]+) | (->|--|\S) | $)""",
    re.VERBOSE | re.DOTALL,
)
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}
_ID = "a name"
_END = "the end"


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


def parse_dot(file: File) -> ParsedGraph:
    """Parse the first graph of a DOT file."""
    return _Parser(file.whole_text()).graph()


def _tokens(text: str) -> Iterator[_Token]:
    place = 0
    while (found := _TOKEN.match(text, place)) and found.lastindex:
        (quoted, bare, mark) = found.groups()
        place = found.end()
        if quoted is not None:
            yield _Token(_ID, re.sub(r"\\\n", "", quoted).replace('\\"', '"') if "\\" in quoted else quoted, place)
        elif bare:
            yield _Token(bare.lower() if bare.lower() in _KEYWORDS else _ID, bare, place)
        elif mark == "<":  # an HTML label, up to the matching bracket
            start = place
            depth = 1
            while depth and (bracket := re.compile("[<>]").search(text, place)):
                place = bracket.end()
                depth = depth + (1 if bracket[0] == "<" else -1)
            yield _Token(_ID, text[start : place - 1], place)
        else:
            yield _Token(mark, mark, place)
    yield _Token(_END, "", len(text))


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _tokens(text)
        self.next = next(self.tokens)
        self.network = ParsedGraph("DOT")
        self.pairs: dict[tuple[str, ...], Attributes] | None = None
        """The attributes of each pair's one edge in a strict graph, and None in any other."""

    def graph(self) -> ParsedGraph:
        self.pairs = {} if self._skip("strict") else None
        self.network.directed = self._skip("digraph")
        if not self.network.directed:
            self._take("graph")
        self._skip(_ID)
        self._block({}, {})
        self._skip(";")
        if self.next.kind != _END:
            self.network.notes.append("what follows its first graph is not read")
        return self.network

    def _skip(self, kind: str) -> bool:
        """Consume the next token if it is of this kind, and tell whether it was."""
        if is_there := self.next.kind == kind:
            self.next = next(self.tokens)
        return is_there

    def _take(self, kind: str) -> str:
        """Consume the next token, which must be of this kind, and return its text."""
        token = self.next
        if not self._skip(kind):
            line = self.text.count("\n", 0, token.place) + 1
            raise Malformed(
                f"line {line} has {repr(token.text[:20]) if token.text else token.kind} where {kind} is expected"
            )
        return token.text

    def _name(self) -> str:
        name = self._take(_ID)
        while self._skip("+"):
            name += self._take(_ID)
        return name

    def _block(self, of_nodes: Attributes, of_edges: Attributes) -> list[str]:
        """Read { statements } under these default attributes, and return the nodes that they mention."""
        defaults: dict[str, Attributes] = {"graph": {}, "node": dict(of_nodes), "edge": dict(of_edges)}
        mentioned: list[str] = []
        self._take("{")
        while not self._skip("}"):
            if (kind := self.next.kind) in defaults:
                self._take(kind)
                defaults[kind].update(self._attributes())
            elif not self._skip(";"):
                mentioned += self._statement(defaults["node"], defaults["edge"])
        return [*dict.fromkeys(mentioned)]

    def _statement(self, of_nodes: Attributes, of_edges: Attributes) -> list[str]:
        is_block = self.next.kind != _ID
        groups = [self._group(of_nodes, of_edges)]
        while self._skip("->") or self._skip("--"):
            groups.append(self._group(of_nodes, of_edges))
        attributes = self._attributes()
        if len(groups) == 1 and not is_block:
            for node in groups[0]:
                self.network.nodes[node].update(attributes)
        for tails, heads in pairwise(groups):
            if len(self.network.edges) + len(tails) * len(heads) > MAX_MADE_EDGES:
                raise Malformed(f"it makes over {MAX_MADE_EDGES:,} edges, the limit for this format")
            for tail, head in product(tails, heads):
                self._add_edge(tail, head, of_edges | attributes)
        return [node for group in groups for node in group]

    def _group(self, of_nodes: Attributes, of_edges: Attributes) -> list[str]:
        """Read one end of an edge, which is a subgraph or a list of names, and return its nodes."""
        if self._skip("subgraph") or self.next.kind == "{":
            self._skip(_ID)
            return self._block(of_nodes, of_edges) if self.next.kind == "{" else []
        nodes: list[str] = []
        while not nodes or self._skip(","):
            name = self._name()
            if self._skip("="):  # a setting of the graph
                self._name()
                self._skip(",")
                return []
            while self._skip(":"):
                self._name()
            self.network.nodes.setdefault(name, dict(of_nodes))
            nodes.append(name)
        return nodes

    def _attributes(self) -> Attributes:
        attributes: Attributes = {}
        while self._skip("["):
            while not self._skip("]"):
                name = self._name()
                value = self._name() if self._skip("=") else "true"
                if value != "\\N":  # stands for the node's name
                    attributes[name] = value if name == "label" else as_number(value)
                if not self._skip(","):
                    self._skip(";")
        return attributes

    def _add_edge(self, tail: str, head: str, attributes: Attributes) -> None:
        if self.pairs is not None:
            pair = (tail, head) if self.network.directed else tuple(sorted((tail, head)))
            if self.pairs.setdefault(pair, attributes) is not attributes:
                self.pairs[pair].update(attributes)
                return
        self.network.add_edge(tail, head, attributes)
