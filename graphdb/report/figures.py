"""Rows as Plotly figures. Plotly reads tags in its labels, so all text from data goes through `label`."""

from __future__ import annotations

import html
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

Figure = dict[str, Any]
ChartData = list[tuple[Any, ...]]
COLORS = "#0072b2 #e69f00 #009e73 #d55e00 #cc79a7 #56b4e9 #6a3d9a #8c564b #bcbd22 #17202a #fb9a99 #b2df8a".split()
GREY = "#b8bec6"
_EVENTS = "merge split birth death growth contraction grow_merge obscure turnover contraction_merge grow_split contraction_split"
EVENT_COLORS = dict(zip(_EVENTS.split(), COLORS, strict=True))


def label(text: Any) -> str:
    """Return a value as at most 200 characters of text, escaped so that Plotly reads no tags in it."""
    return html.escape(str(text)[:200], quote=False)


def _figure(traces: list[Figure], x: Figure, y: Figure, **layout: Any) -> Figure:
    axes = {"xaxis": {"automargin": True} | x, "yaxis": {"automargin": True} | y}
    shared = {"colorway": COLORS, "margin": {"t": 24, "r": 20, "b": 40, "l": 40}, "height": 380}
    return {"data": traces, "layout": shared | axes | layout}


def _axis(title: str, **settings: Any) -> Figure:
    return {"title": {"text": title}, **settings}


def _by_series(rows: ChartData) -> dict[Any, ChartData]:
    series = defaultdict(list)
    for name, *rest in rows:
        series[name].append(tuple(rest))
    return series


def series(rows: ChartData, x: str, y: str, *, events: bool = False, log: bool = False, ranks: bool = False) -> Figure:
    """Draw lines, or stacked bars of events, from rows of series, x and y. Text on the x axis keeps the rows' order."""
    named = any(isinstance(row[1], str) for row in rows)
    traces: list[Figure] = []
    for name, points in _by_series(rows).items():
        style: Figure = {"mode": "lines+markers" if len(points) < 40 else "lines"}
        if events:
            style = {"type": "bar", "marker": {"color": EVENT_COLORS.get(name, GREY)}}
        across = [label(point[0]) if named else point[0] for point in points]
        traces.append({"name": label(name), "x": across, "y": [point[1] for point in points], **style})
    order = {"type": "category", "categoryarray": [*dict.fromkeys(label(row[1]) for row in rows)]}
    narrow = (log or ranks) and max(row[1 if log else 2] or 0 for row in rows) < 50
    logarithmic = {
        "type": "log",
        "dtick": "D2" if narrow else 1,
        "exponentformat": "none",
        "minorloglabels": "complete",
    }
    horizontal: Figure = {}
    if named:
        horizontal = order
    elif log:
        horizontal = logarithmic
    vertical: Figure = {"rangemode": "tozero"}
    if ranks:
        vertical = logarithmic | {"autorange": "reversed"}
    elif log:
        vertical = logarithmic
    return _figure(traces, _axis(x, **horizontal), _axis(y, **vertical), barmode="stack", showlegend=len(traces) > 1)


def bars(rows: ChartData, x: str) -> Figure:
    """Draw horizontal bars from rows of name and value. `x` is the title of the values' axis."""
    trace = {"type": "bar", "orientation": "h", "y": [label(row[0]) for row in rows], "x": [row[1] for row in rows]}
    names = {"type": "category", "autorange": "reversed", "dtick": 1}
    return _figure([trace | {"texttemplate": "%{x:,.6~r}"}], _axis(x), names, height=100 + 22 * len(rows))


def flows(rows: ChartData, words: Mapping[tuple[Any, ...], str] = {}) -> Figure:
    """Draw a Sankey diagram of members that move between communities.

    A row holds the earlier snapshot and community, the later snapshot and community, the number of shared members and
    the event. Rows come in order of time. `words` gives a label for a (snapshot, community).
    """
    ends = [*dict.fromkeys(end for row in rows for end in (row[:2], row[2:4]))]
    periods = [*dict.fromkeys(period for period, _ in ends)]
    across = {period: 0.01 + 0.98 * i / (len(periods) - 1) for i, period in enumerate(periods)}
    events = sorted({row[5] for row in rows})
    color = {event: EVENT_COLORS.get(event, GREY) for event in events}
    columns = _by_series(ends)
    flow = {end: max(sum(row[4] for row in rows if row[at : at + 2] == end) for at in (0, 2)) for end in ends}
    gap = max(sum(flow[period, one] for (one,) in members) for period, members in columns.items()) / 40

    def height(period: Any, community: Any) -> float:
        """Return a community's vertical position. Each gets room by its size, so that no two overlap."""
        rooms = [flow[period, one] + gap for (one,) in columns[period]]
        place = columns[period].index((community,))
        return float((sum(rooms[:place]) + rooms[place] / 2) / sum(rooms))

    node = {
        "label": [label(words.get(end, end[1])) for end in ends],
        "x": [across[period] for period, _ in ends],
        "y": [height(*end) for end in ends],
        "color": "#55606c",
        "thickness": 10,
        "pad": 8,
    }
    link = {
        "source": [ends.index(row[:2]) for row in rows],
        "target": [ends.index(row[2:4]) for row in rows],
        "value": [row[4] for row in rows],
        "label": [label(row[5]) for row in rows],
        "color": [color[row[5]] + "88" for row in rows],
    }
    legend = [
        {"x": [None], "y": [None], "mode": "markers", "name": label(e), "marker": {"color": color[e]}} for e in events
    ]
    place = {"xref": "paper", "yref": "paper", "y": 1, "yanchor": "bottom", "yshift": 20, "showarrow": False}
    headings = [{"text": label(period), "x": x, **place} for period, x in across.items()]
    hidden = {"visible": False}
    return _figure(
        [{"type": "sankey", "node": node, "link": link, "valueformat": "d", "textfont": {"size": 10}}, *legend],
        hidden,
        hidden,
        annotations=headings,
        showlegend=True,
        height=620,
        margin={"t": 50, "b": 30, "l": 20, "r": 20},
    )


def network(nodes: ChartData, edges: ChartData, *, labelled: int, weighted: bool = False) -> Figure:
    """Draw a network, and name up to `labelled` of its first nodes where there is room.

    Nodes are rows of name, x, y, group and size, the largest first. Edges are rows of source, target and strength.
    """
    position = {node: (x, y) for node, x, y, *_ in nodes}
    edges = [edge for edge in edges if edge[0] in position and edge[1] in position]

    def lines(chosen: Iterable[tuple[Any, ...]], **line: Any) -> Figure:
        points = [point for source, target, _ in chosen for point in (position[source], position[target], (None, None))]
        plain = {"mode": "lines", "hoverinfo": "skip", "showlegend": False}
        return {"x": [x for x, _ in points], "y": [y for _, y in points], "line": line, **plain}

    if weighted:
        most = max((abs(edge[2]) for edge in edges), default=0) or 1
        traces = [lines([e], width=0.5 + 7 * abs(e[2]) / most, color=COLORS[3 if e[2] > 0 else 5]) for e in edges]
    else:
        traces = [lines(edges, width=0.6, color="#aab2bc")]
    groups = _by_series([(group, node, size) for node, _, _, group, size in nodes])
    by_size = sorted((group for group in groups if group is not None), key=lambda group: -len(groups[group]))
    colored = by_size[: len(COLORS)]
    rest = [member for group, members in groups.items() if group not in colored for member in members]
    largest = max(row[4] for row in nodes) or 1
    sets = [("others", rest, GREY if colored else COLORS[0])]
    for name, members, color in sets + [(f"community {g}", groups[g], COLORS[i]) for i, g in enumerate(colored)]:
        marker = {"color": color, "opacity": 1, "size": [5 + 13 * math.sqrt(size / largest) for _, size in members]}
        place = {"x": [position[node][0] for node, _ in members], "y": [position[node][1] for node, _ in members]}
        text = {"text": [label(node) for node, _ in members], "hoverinfo": "text+name", "name": label(name)}
        traces.append({"mode": "markers", "marker": marker, "showlegend": bool(colored), **place, **text})
    names: list[Figure] = []
    for node, x, y, *_ in nodes[:labelled]:
        if all(
            abs(x - one["x"]) > 0.03 + 0.0045 * (len(one["text"]) + len(str(node))) or abs(y - one["y"]) > 0.035
            for one in names
        ):
            names.append(
                {"text": label(node), "x": x, "y": y, "yshift": 14, "showarrow": False, "bgcolor": "#ffffffb0"}
            )
    return _figure(traces, {"visible": False}, {"visible": False}, annotations=names, height=620, hovermode="closest")
