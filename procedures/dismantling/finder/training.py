"""Trains FINDER on generated graphs, by five-step Q-learning from a replay memory. `make finder` runs it."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints
from graphdb.procedures.common.disjoint_set import largest_after
from graphdb.procedures.dismantling.finder.board import Board, Graphs
from graphdb.procedures.dismantling.finder.episodes import MOST_NODES, Episodes, attachment_edges, play, small_graphs
from graphdb.procedures.dismantling.finder.network import Weights, first_weights, loss_and_gradient, q_values
from graphdb.procedures.dismantling.finder.order import WEIGHTS_FILE, finder_order

STEPS = 100_000
BATCH = 64
LOOKAHEAD = 5
RATE = 1e-4
GAMES = 100
"""This many games are played at once, and as many steps of learning follow."""
REMEMBERED_GAMES = 20_000
EXPLORING_STEPS = 10_000
LEAST_EXPLORING = 0.05
COPY_EVERY = 1_000
JUDGE_EVERY = 500


class Replay:
    """A ring buffer of the latest games."""

    def __init__(self, first: Episodes) -> None:
        self.columns = [np.zeros((REMEMBERED_GAMES, *one.shape[1:]), one.dtype) for one in self._columns_of(first)]
        self.added = 0
        self.add(first)

    @staticmethod
    def _columns_of(episodes: Episodes) -> list[Ints | Floats]:
        return [*episodes.graphs, episodes.turns, episodes.rewards]

    def add(self, episodes: Episodes) -> None:
        """Store these games, in place of the oldest once the buffer is full."""
        rows = (self.added + np.arange(len(episodes.turns))) % REMEMBERED_GAMES
        for column, values in zip(self.columns, self._columns_of(episodes), strict=True):
            column[rows] = values
        self.added += len(rows)

    def sample(self, random: np.random.Generator) -> Episodes:
        """Draw a batch of stored games, with replacement."""
        rows = random.integers(min(self.added, REMEMBERED_GAMES), size=BATCH)
        source, target, sizes, turns, rewards = (column[rows] for column in self.columns)
        return Episodes(Graphs(source, target, sizes), turns, rewards)


class Adam:
    """The optimizer of Kingma and Ba (2015), with their constants."""

    def __init__(self, weights: Weights) -> None:
        self.mean = {name: np.zeros_like(values) for name, values in weights.items()}
        self.square = {name: np.zeros_like(values) for name, values in weights.items()}
        self.steps = 0

    def step(self, weights: Weights, gradient: Weights) -> Weights:
        """Return the weights after one step against the gradient."""
        self.steps += 1
        rate = RATE * (1 - 0.999**self.steps) ** 0.5 / (1 - 0.9**self.steps)
        for name, slope in gradient.items():
            self.mean[name] += 0.1 * (slope - self.mean[name])
            self.square[name] += 0.001 * (slope**2 - self.square[name])
        return {name: weights[name] - rate * self.mean[name] / (np.sqrt(self.square[name]) + 1e-8) for name in weights}


class Judge:
    """Scores weights on generated graphs that training never sees: small ones like its own, and larger, sparser ones."""

    def __init__(self, random: np.random.Generator) -> None:
        self.random = random
        self.small = small_graphs(random, 200)
        self.large = [Graph.from_edges(2000, *attachment_edges(random, 2000, links)) for links in (2, 3, 4)]

    def __call__(self, weights: Weights) -> float:
        """Return the mean robustness R that these weights achieve. Lower is better."""
        small = -play(weights, self.small, self.random).rewards.sum(1).mean()
        large = [
            largest_after(one, finder_order(one, Context(), one.n, weights))[1:].mean() / one.n for one in self.large
        ]
        return float(small + np.mean(large)) / 2


def returns(episodes: Episodes, turn: Ints, frozen: Weights) -> Floats:
    """Return the rewards of five turns from `turn` on, plus the frozen network's best Q if the game then goes on."""
    ahead = np.arange(MOST_NODES) - turn[:, None]
    gained = (episodes.rewards * ((ahead >= 0) & (ahead < LOOKAHEAD))).sum(1)
    later = Board.of(episodes.graphs, episodes.turns < (turn + LOOKAHEAD)[:, None])
    best = later.spread(q_values(frozen, later), MOST_NODES).max(1)
    return gained + np.where(np.isfinite(best), best, 0)


def learn(seed: int, steps: int) -> Iterator[Weights]:
    """Train from random weights, and yield the weights after each step."""
    random = np.random.default_rng([seed, 0])
    weights = frozen = first_weights(random)
    adam = Adam(weights)
    replay = Replay(play(weights, small_graphs(random, 10 * GAMES), random, 1))
    for step in range(steps):
        if step % GAMES == 0:
            exploring = max(LEAST_EXPLORING, 1 - step / EXPLORING_STEPS)
            replay.add(play(weights, small_graphs(random, GAMES), random, exploring))
        if step % COPY_EVERY == 0:
            frozen = weights
        episodes = replay.sample(random)
        turn = random.integers(episodes.lengths)
        board = Board.of(episodes.graphs, episodes.turns < turn[:, None])
        places = np.flatnonzero(episodes.turns[board.owner, board.node] == turn[board.owner])
        weights = adam.step(weights, loss_and_gradient(weights, board, places, returns(episodes, turn, frozen))[1])
        yield weights


def train(seed: int, steps: int, output: Path) -> None:
    """Train, and keep in `output` the weights that the judge scored best."""
    judge = Judge(np.random.default_rng([seed, 1]))
    best = np.inf
    with Context().parallel_blas():  # this context has one thread, so the sums repeat to the last digit
        for step, weights in enumerate(learn(seed, steps), start=1):
            if step % JUDGE_EVERY == 0 or step == steps:
                robustness = judge(weights)
                print(f"step {step:,}: R {robustness:.5f}{', kept' if robustness < best else ''}", flush=True)
                if robustness < best:
                    best = robustness
                    np.savez(output, **weights)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--output", type=Path, default=WEIGHTS_FILE)
    train(**vars(parser.parse_args()))
