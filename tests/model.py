"""What the manual says of a graph, in plain Python: a list of records, and the edges that they make."""

from collections import Counter, namedtuple
from dataclasses import dataclass
from datetime import UTC
from itertools import combinations
from zoneinfo import ZoneInfo

Record = namedtuple("Record", "id people amount time channel fee")
"""`people` are a payer and a payee, or a paper's authors. `time` is in UTC, and `fee` is as its file wrote it."""

ROWS_WHERE = {
    None: None,
    "wires": "channel = 'WIRE'",
    "not banned": "channel NOT IN (FROM banned)",
}
MONTHS_IN = {"month": 1, "quarter": 3}


@dataclass
class Shape:
    directed: bool
    keyed: bool
    grouped: bool
    folded: bool
    zone: str | None
    every: str | None = "month"
    window: int | None = None
    cumulative: bool = False
    rows_where: str | None = None
    least_weight: int | None = None
    """Stands for the edge filter `weight >= least_weight`."""

    @property
    def is_windowed(self):
        return bool(self.window or self.cumulative)

    @property
    def is_built_anew(self):
        """Whether each load makes all edges anew, and so discards edits."""
        return self.is_windowed or self.least_weight is not None

    def cut(self):
        """The options that ingest and recut share."""
        return {
            "window": self.window,
            "cumulative": self.cumulative,
            "rows_where": ROWS_WHERE[self.rows_where],
            "where": self.least_weight and f"weight >= {self.least_weight}",
        }


class Model:
    def __init__(self, shape, banned):
        self.shape = shape
        self.banned = banned
        self.records = []
        self.edges = {}
        """Weight and count, by snapshot, source and target."""
        self.added = {}
        """What an edit in SQL has added to an edge's weight."""
        self.nodes = set()
        self.flagged = set()

    # Records.

    def node(self, spelling):
        return spelling.lower() if self.shape.folded else spelling

    def people_in(self, rows):
        return {self.node(one) for row in rows for one in row.people}

    def local(self, time):
        return time.replace(tzinfo=UTC).astimezone(ZoneInfo(self.shape.zone or "UTC")).replace(tzinfo=None)

    def period(self, row):
        """Periods are numbered from January 2024."""
        time = self.local(row.time)
        return (12 * (time.year - 2024) + time.month - 1) // MONTHS_IN[self.shape.every] if self.shape.every else 0

    def label(self, period):
        if not self.shape.every:
            return "all"
        year, month = divmod(period * MONTHS_IN[self.shape.every], 12)
        if self.shape.every == "quarter":
            return f"{2024 + year}-Q{month // 3 + 1}"
        return f"{2024 + year}-{month + 1:02}"

    def counted(self, rows):
        allowed = {
            None: {"WIRE", "CARD", "CASH"},
            "wires": {"WIRE"},
            "not banned": {"WIRE", "CARD", "CASH"} - self.banned,
        }
        return [row for row in rows if row.channel in allowed[self.shape.rows_where]]

    def pairs(self, row):
        people = [self.node(one) for one in row.people]
        if self.shape.grouped:
            return list(combinations(sorted(set(people)), 2))
        return [tuple(people if self.shape.directed else sorted(people))]

    def labels_holding(self, row):
        own = self.period(row)
        if not self.shape.is_windowed:
            return [self.label(own)]
        last = max(map(self.period, self.counted(self.records)))
        reach = last if self.shape.cumulative else min(last, own + self.shape.window - 1)
        return [self.label(period) for period in range(own, reach + 1)]

    def edges_of(self, row):
        return [(label, *pair) for label in self.labels_holding(row) for pair in self.pairs(row)]

    # Edges.

    def count_in(self, rows, only=None):
        for row in self.counted(rows):
            for edge in self.edges_of(row):
                if only is None or edge in only:
                    weight, count = self.edges.get(edge, (0, 0))
                    self.edges[edge] = (weight + row.amount, count + 1)

    def rebuild(self):
        self.edges = {}
        self.added = {}
        self.count_in(self.records)
        self.edges = self.filtered(self.edges)

    def filtered(self, edges):
        return {edge: values for edge, values in edges.items() if values[0] >= (self.shape.least_weight or 0)}

    def append(self, rows, suspects=()):
        """Returns the numbers of new, changed and equal rows."""
        stored = {row.id: row for row in self.records} if self.shape.keyed else {}
        arriving = [row for row in rows if stored.get(row.id) != row]
        leaving = [stored[row.id] for row in arriving if row.id in stored]
        self.records = [row for row in self.records if row not in leaving] + arriving
        self.nodes |= self.people_in(arriving)
        if self.shape.is_built_anew:
            self.rebuild()
        else:
            self.count_in(arriving)
            mended = {edge for row in self.counted(leaving) for edge in self.edges_of(row)}
            self.edges = {edge: values for edge, values in self.edges.items() if edge not in mended}
            self.count_in(self.records, only=mended)
        used = {end for edge in self.edges for end in edge[1:]} | self.flagged | self.people_in(self.records)
        self.nodes -= {*suspects, *self.people_in(leaving)} - used
        return len(arriving) - len(leaving), len(leaving), len(rows) - len(arriving)

    def replace(self, label, rows):
        gone = [row for row in self.records if self.label(self.period(row)) == label]
        suspects = self.people_in(gone) | {end for edge in self.edges if edge[0] == label for end in edge[1:]}
        self.records = [row for row in self.records if row not in gone]
        self.edges = {edge: values for edge, values in self.edges.items() if edge[0] != label}
        return self.append(rows, suspects)

    # What procedures see.

    def merged(self):
        """The weight of each pair under 'all'."""
        weights = Counter()
        if not self.shape.is_windowed:
            for (_, *pair), (weight, _) in self.edges.items():
                weights[tuple(pair)] += weight
            return dict(weights)
        for row in self.counted(self.records):
            for pair in {edge[1:] for edge in self.edges_of(row) if edge in self.edges}:
                weights[pair] += row.amount
        for edge, amount in self.added.items():
            if edge in self.edges:
                weights[edge[1:]] += amount
        return dict(weights)

    def span(self, first_day, last_day):
        """The weight of each pair in a span of the graph's own days, and the span's nodes."""
        rows = [row for row in self.counted(self.records) if first_day <= self.local(row.time).date() <= last_day]
        weights = Counter()
        for row in rows:
            for pair in self.pairs(row):
                weights[pair] += row.amount
        kept = {pair: weight for pair, weight in weights.items() if weight >= (self.shape.least_weight or 0)}
        return kept, self.people_in(rows) if self.shape.grouped else {end for pair in kept for end in pair}


def strengths(weights):
    """Each node's sum of weights, without self-loops, as `degree` gives it."""
    found = Counter()
    for (source, target), weight in weights.items():
        if source != target:
            found[source] += weight
            found[target] += weight
    return dict(found)
