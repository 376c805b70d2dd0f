"""The procedure `compare_seeds`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from graphdb.api import (
    Column,
    Context,
    Count,
    Floats,
    Graph,
    GraphDBError,
    Ints,
    Memory,
    Positive,
    PositiveProbability,
    Rows,
    UndefinedError,
    procedure,
)
from graphdb.procedures.cascades.simulation import simulate as simulate_cascades
from graphdb.procedures.common.arcs import WEIGHTED_CASCADE, arc_probabilities, arcs_of
from graphdb.procedures.common.sampling import mean_and_error
from graphdb.procedures.dismantling.finder.order import FINDER_MEMORY
from graphdb.procedures.seeds import selection, spectral
from graphdb.procedures.seeds.selection import Epsilon, Selector, check_method
from graphdb.procedures.spreading.outbreaks import Disease, simulate

_RANDOM_SETS = 25


def _memory(arguments: Mapping[str, Any]) -> Memory:
    has_finder = "finder" in (method.lower() for method in arguments["methods"])
    return FINDER_MEMORY if has_finder else Memory(per_edge=64, per_node=60, thread_per_node=30)


@procedure(
    "method: VARCHAR, fraction: DOUBLE, reach: DOUBLE, stderr: DOUBLE, seeds: BIGINT, ratio: DOUBLE, "
    "beta: DOUBLE, gamma: DOUBLE",
    help_from=selection.select_seeds,
    memory=_memory,
)
def compare_seeds(
    graph: Graph,
    context: Context,
    methods: list[str] = ("imm", "voterank", "degree"),  # type: ignore[assignment]
    fractions: list[PositiveProbability] = (0.01, 0.05),  # type: ignore[assignment]
    model: Literal["sir", "ic"] | None = None,
    contact: Literal["one", "all"] = "one",
    lambdas: list[Positive] = (1.2,),  # type: ignore[assignment]
    beta: PositiveProbability | None = None,
    gamma: PositiveProbability | None = None,
    probability: float | Column | None = None,
    runs: Count = 200,
    epsilon: Epsilon = 0.1,
    max_core: Count = spectral.MAX_CORE,
) -> Rows:
    """Which way of choosing seeds reaches most of your network, and whether any beats choosing at random.

    `reach` is the share of nodes reached, seeds included. `ratio` is λ = beta / gamma. 'imm' gets each edge's chance of
    ever infecting. 'random' averages 25 sets, and its `stderr` includes their spread. (Cui et al. 2023)

    Args:
        methods: Any that `select_seeds` has.
        fractions: The seeds' shares of the nodes.
        model: 'sir', or 'ic' for the independent cascade. Omitted: 'ic' if `probability` is given.
        contact: For 'sir': each step tries 'one' random neighbour, as in the paper, or 'all'.
        lambdas: For 'sir': values of beta / gamma, unless `gamma` is given.
        beta: For 'sir': the probability that a try infects. Omitted: ⟨k⟩ / (⟨k²⟩ − ⟨k⟩).
        gamma: For 'sir': the probability of recovery in a step.
        probability: For 'ic': a number, an edge column, or 'weighted_cascade' (the default).
        runs: Simulations for each row.

    Example:
        SELECT method, reach, stderr FROM compare_seeds('karate', methods := ['imm', 'spectral'], fractions := [0.1])
    """
    methods = list(dict.fromkeys([*(method.lower() for method in methods), "random"]))
    for method in methods:
        check_method(context, method)
    if (model or ("sir" if probability is None else "ic")) == "ic":
        processes = [
            _Process(graph, arc_probabilities(graph, WEIGHTED_CASCADE if probability is None else probability), None)
        ]
    else:
        beta = beta or _threshold(graph)
        processes = [
            _epidemic(graph, beta, gamma or beta / ratio, contact == "one") for ratio in ([1.0] if gamma else lambdas)
        ]
    counts = [max(1, round(fraction * graph.n)) for fraction in fractions]
    selector = Selector(
        graph, context, processes[0].probabilities if processes else np.zeros(0), epsilon, max_core=max_core
    )
    rows = defaultdict(list)
    for method in methods:
        ranked = None if method in ("imm", "random") else selector.select(method, max(counts, default=1))[0]
        for process in processes:
            for fraction, count in zip(fractions, counts, strict=True):
                if method == "random":
                    reach, error = process.random_reach(context, count, runs)
                else:
                    own = replace(selector, probabilities=process.probabilities)
                    reach, error = process.reach(
                        context, own.select(method, count)[0] if ranked is None else ranked[:count], runs
                    )
                row = {
                    "method": method,
                    "fraction": fraction,
                    "reach": reach / graph.n,
                    "stderr": error / graph.n,
                    "seeds": count,
                }
                for name, value in (row | process.rates).items():
                    rows[name].append(value)
    if not rows:
        raise GraphDBError("There is nothing to compare; give at least one fraction and one lambda.")
    return {name: values if name == "method" else np.array(values) for name, values in rows.items()}


@dataclass(frozen=True)
class _Process:
    """What spreads from the seeds: an SIR `disease` or, without one, an independent cascade."""

    graph: Graph
    probabilities: Floats
    disease: Disease | None

    @property
    def rates(self) -> dict[str, Any]:
        beta, gamma = (self.disease.beta, self.disease.gamma) if self.disease else (np.nan, np.nan)
        return {"ratio": round(beta / gamma, 12), "beta": beta, "gamma": gamma}

    def reach(self, context: Context, seeds: Ints, runs: int) -> tuple[float, float]:
        """Return the mean number of nodes that the seeds reach, and its standard error."""
        context = replace(context, seed=context.derive_seed(0, 0))  # not the numbers that chose the seeds
        if self.disease:
            outcome = simulate(self.graph, context, np.sort(seeds), self.disease, runs, False)
            return outcome.total, outcome.stderr
        prior = np.bincount(seeds, minlength=self.graph.n).astype(float)
        found = simulate_cascades(self.graph, context, prior, self.probabilities, False, False, runs)
        return found.probability.sum(), found.total_stderr

    def random_reach(self, context: Context, count: int, runs: int) -> tuple[float, float]:
        contexts = [replace(context, seed=context.derive_seed(1, i)) for i in range(_RANDOM_SETS)]
        each = np.array(
            [
                self.reach(one, one.random().choice(self.graph.n, count, False), -(-runs // _RANDOM_SETS))[0]
                for one in contexts
            ]
        )
        mean, error = mean_and_error(each.sum(), (each**2).sum(), _RANDOM_SETS)
        return float(mean), float(error)


def _threshold(graph: Graph) -> float:
    """Return the epidemic threshold ⟨k⟩ / (⟨k²⟩ − ⟨k⟩), at most 1."""
    degree = graph.undirected().degrees().astype(float)
    excess = (degree**2).mean() - degree.mean()
    return min(degree.mean() / excess, 1.0) if excess > 0 else 1.0


def _epidemic(graph: Graph, beta: float, gamma: float, one_contact: bool) -> _Process:
    """Return an SIR process, with each arc's chance of ever passing the infection on."""
    if gamma > 1:
        raise UndefinedError(f"beta / lambda = {gamma:.3g} is no probability of recovery; raise lambdas or lower beta.")
    senders = arcs_of(graph).source
    if one_contact:
        per_step = beta / graph.degrees("out")[senders]
    else:
        per_step = np.full(len(senders), beta)
    return _Process(
        graph, np.minimum(per_step / (1 - (1 - per_step) * (1 - gamma)), 1), Disease(beta, gamma, one_contact)
    )
