"""Influence maximisation by reverse-reachable sampling: IMM (Tang, Shi and Xiao 2015, with Chen's 2018 correction).

A sample is the set of nodes that would infect one root. Seeds reach as many nodes as they cover samples, so covering
greedily gives 1 − 1/e − ε of the best reach, with probability 1 − 1/n.

Where cascades are large, one node covers most of the long samples. It is then taken first, and samples stop where they
meet it (Guo et al. 2020). The bound needs only that it gains 1/k of the best reach, which the final samples must show.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, LimitError, kernel
from graphdb.procedures.common.arcs import Hazards, arcs_of, fire
from graphdb.procedures.common.arrays import grown
from graphdb.procedures.common.heap import full_heap, heap_peek, heap_pop, heap_set
from graphdb.procedures.common.sets import Sets
from graphdb.procedures.common.streams import below, exponential, new_stream

MAX_MEMBERS = 1_000_000_000
_PILOT = 1024


def maximise(graph: Graph, context: Context, probabilities: Floats, k: int, epsilon: float) -> tuple[Ints, Floats]:
    """Return k seeds, and the expected number of nodes that each adds."""
    sampler = _Sampler(graph.n, context, Hazards.of(*graph.incoming[:2], probabilities[arcs_of(graph).by_target]))
    pilot = sampler.draw(_PILOT)
    seeds, gains = sampler.cover(pilot, k)
    sampler.mean_size = len(pilot.members) / pilot.total
    if sampler.mean_size > 30 and gains[0] * k >= 3 * gains.sum():
        sampler.first = int(seeds[0])
        seeds, gains = _imm(sampler, k, epsilon)
        if gains[0] * k >= 2 * gains.sum():
            return seeds, gains
        sampler.first = -1
    return _imm(sampler, k, epsilon)


def _imm(sampler: _Sampler, k: int, epsilon: float) -> tuple[Ints, Floats]:
    """Find a lower bound on the best reach by halving a guess, and then cover as many samples as that bound calls for."""
    n = sampler.n
    wider = math.sqrt(2) * epsilon
    log_choices = math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
    log_inverse_failure = math.log(2 * max(n, 100))
    per_guess = (2 + 2 * wider / 3) * (log_choices + log_inverse_failure + math.log(math.log2(n + 2))) * n / wider**2
    samples = Sets.joined([])
    lower_bound = float(k)
    guess = n / 2
    while guess > k:
        samples = Sets.joined([samples, sampler.draw(math.ceil(per_guess / guess) - samples.total)])
        reach = sampler.cover(samples, k)[1].sum()
        if reach >= (1 + wider) * guess:
            lower_bound = reach / (1 + wider)
            break
        guess /= 2
    del samples  # fresh ones, since their number was chosen by looking at these
    ratio = 1 - 1 / math.e
    certainty = log_inverse_failure + math.log(2)
    needed = 2 * n * (ratio * math.sqrt(certainty) + math.sqrt(ratio * (log_choices + certainty))) ** 2 / epsilon**2
    count = math.ceil(needed / lower_bound)
    return sampler.cover(sampler.draw(count if count < n else -(-count // n) * n), k)


@dataclass
class _Sampler:
    n: int
    context: Context
    hazards: Hazards
    first: int = -1
    """A seed that is already chosen, or -1."""
    mean_size: float = 1.0
    batches: int = 0

    def draw(self, count: int) -> Sets:
        """Draw `count` new samples.

        Each node is a root equally often, as far as the count allows, which takes away that part of the noise.
        """
        self.batches += 1
        count = max(count, 0)
        seed = self.context.derive_seed(self.batches)
        shared = (tuple(self.hazards), self.first, count // self.n * self.n, seed)
        size = 64 if self.batches == 1 else min(max(count / 8, 1024), 4e6 / self.mean_size, 200_000)
        parts = []
        members = 0
        done = 0
        for start, nodes in self.context.map_ranges("samples", _reverse_reach, count, size, *shared):
            parts.append(Sets(start, nodes))
            members = members + len(nodes)
            done = done + len(start) - 1
            if done >= min(count, _PILOT) and members / done * count > MAX_MEMBERS:
                raise LimitError(
                    f"The samples would hold over {MAX_MEMBERS:,} nodes; raise epsilon, or use method := 'voterank'."
                )
        return Sets.joined(parts)

    def cover(self, samples: Sets, k: int) -> tuple[Ints, Floats]:
        """Choose k seeds greedily, and return them with the number of nodes that each adds."""
        seeds, covered = _cover_greedily(*samples, *samples.transposed(self.n), k, self.first)
        return seeds, covered * self.n / samples.total


@kernel
def _reverse_reach(hazards: Any, first: int, in_turn: int, seed: int, numbers: tuple[int, int]) -> tuple[Ints, Ints]:
    """Return a range of samples as CSR lists.

    The first `in_turn` take the nodes in turn as roots, and the rest draw theirs. A sample that meets the seed `first`
    holds only that seed.
    """
    arc_start, _, _, _, _ = hazards
    n = len(arc_start) - 1
    hit = np.zeros(n, np.bool_)
    queue = np.empty(n + 1, np.int32)
    start = np.zeros(numbers[1] - numbers[0] + 1, np.int64)
    members = np.empty(1024, np.int32)
    total = 0
    stream = new_stream(seed, numbers[0])
    left = exponential(stream)
    for number in range(numbers[0], numbers[1]):
        queue[0] = number % n if number < in_turn else below(stream, n)
        hit[queue[0]] = True
        head = 0
        size = 1
        while head < size and not (first >= 0 and hit[first]):
            left, size = fire(stream, hazards, queue[head], left, hit, queue, size)
            head += 1
        if total + size > len(members):
            members = grown(members, total + size)
        met_first = first >= 0 and hit[first]
        for i in range(size):
            hit[queue[i]] = False
            members[total + i] = first if met_first else queue[i]
        total += 1 if met_first else size
        start[number - numbers[0] + 1] = total
    return start, members[:total].copy()


@kernel
def _cover_greedily(
    start: Ints, members: Ints, list_start: Ints, listed: Ints, k: int, first: int
) -> tuple[Ints, Ints]:
    uncovered = list_start[1:] - list_start[:-1]
    heap = full_heap(-uncovered.astype(np.float64))
    covered = np.zeros(len(start) - 1, np.bool_)
    seeds = np.empty(k, np.int64)
    gains = np.empty(k, np.int64)
    chosen = 0
    if first >= 0:
        heap_set(heap, first, -np.inf)
    while chosen < k:
        node, key = heap_peek(heap)
        if key != -uncovered[node] and node != first:  # counts only fall, so a stale one is mended when it comes up
            heap_set(heap, node, -float(uncovered[node]))
            continue
        heap_pop(heap)
        seeds[chosen] = node
        gains[chosen] = uncovered[node]
        chosen += 1
        for place in range(list_start[node], list_start[node + 1]):
            if not covered[listed[place]]:
                covered[listed[place]] = True
                for slot in range(start[listed[place]], start[listed[place] + 1]):
                    uncovered[members[slot]] -= 1
    return seeds, gains
