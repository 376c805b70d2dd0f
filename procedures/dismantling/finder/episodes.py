"""The games that FINDER learns from: generated graphs, dismantled one node at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from graphdb.api import Floats, Graph, Ints
from graphdb.procedures.common.disjoint_set import largest_after
from graphdb.procedures.dismantling.finder.board import KEPT, Board, Graphs
from graphdb.procedures.dismantling.finder.network import Weights, q_values

LEAST_NODES = 30
MOST_NODES = 50
LINKS = 4


class Episodes(NamedTuple):
    """Finished games, one for each graph."""

    graphs: Graphs
    turns: Ints
    """For each graph and node, the turn in which it went."""
    rewards: Floats
    """For each graph and turn, minus the largest component's share of the nodes, over their number. They sum to about −R."""

    @property
    def lengths(self) -> Ints:
        """The number of turns in each game."""
        return (self.turns != KEPT).sum(1)


def attachment_edges(random: np.random.Generator, nodes: int, links: int) -> tuple[list[int], list[int]]:
    """Return the edges of a graph in which each new node joins `links` earlier ones, drawn in proportion to degree."""
    source, target = [links] * links, list(range(links))
    draws = iter(random.random(64 * nodes * links).tolist())
    for node in range(links + 1, nodes):
        chosen: dict[int, None] = {}
        while len(chosen) < links:
            edge, end = divmod(int(next(draws) * 2 * len(source)), 2)
            chosen[(source, target)[end][edge]] = None
        source += [node] * links
        target += chosen
    return source, target


def small_graphs(random: np.random.Generator, count: int) -> Graphs:
    """Generate `count` graphs by preferential attachment, each of `LEAST_NODES` to `MOST_NODES` nodes."""
    sizes = random.integers(LEAST_NODES, MOST_NODES + 1, count)
    source, target = np.zeros((2, count, LINKS * (MOST_NODES - LINKS)), np.int32)
    for row, nodes in enumerate(sizes.tolist()):
        edges = LINKS * (nodes - LINKS)
        source[row, :edges], target[row, :edges] = attachment_edges(random, nodes, LINKS)
    return Graphs(source, target, sizes)


def play(weights: Weights, graphs: Graphs, random: np.random.Generator, exploring: float = 0) -> Episodes:
    """Until no edge is left, remove the node with the highest Q or, with probability `exploring`, any that has an edge."""
    turns = np.full((len(graphs.sizes), MOST_NODES), KEPT, np.int32)
    for turn in range(MOST_NODES):
        board = Board.of(graphs, turns != KEPT)
        if not len(board.node):
            break
        explores = (random.random(len(turns)) < exploring)[board.owner]
        worth = np.where(explores, random.random(len(explores)), q_values(weights, board))
        playing = np.unique(board.owner)
        turns[playing, board.spread(worth, MOST_NODES).argmax(1)[playing]] = turn
    return Episodes(graphs, turns, _rewards(graphs, turns))


def _rewards(graphs: Graphs, turns: Ints) -> Floats:
    rewards = np.zeros(turns.shape, np.float32)
    for row, nodes in enumerate(graphs.sizes.tolist()):
        graph = Graph.from_edges(nodes, graphs.source[row], graphs.target[row])
        played = np.count_nonzero(turns[row] != KEPT)
        largest = largest_after(graph, np.argsort(turns[row, :nodes], kind="stable"))
        rewards[row, :played] = -largest[1 : played + 1] / nodes**2
    return rewards  # type: ignore[return-value]
