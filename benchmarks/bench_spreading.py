"""Epidemics, influence and perturbation."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from graphdb.api import Graph, graph_tool
from graphdb.procedures.scores.perturbation import Perturbation
from harness import (
    SNAP,
    Row,
    Timed,
    against_own,
    against_peer,
    at_its_best,
    benchmark,
    call,
    equal,
    fresh,
    graph_tool_threads,
    load,
    mean_and_error,
    over_seeds,
    paper,
    seconds,
    timed,
    within_error,
)


def main_core(graph: Graph) -> np.ndarray:
    cores = call("kcore", graph)["score"]
    return np.flatnonzero(cores == cores.max())


def _epidemics(graph: Graph) -> Row:
    core = main_core(graph)
    dynamics = graph_tool.module("dynamics")
    converted, _ = graph_tool.convert(graph)

    def their_sizes() -> list[int]:
        graph_tool.module().seed_rng(1)
        sizes = []
        for source in core:
            state = dynamics.SIRState(converted, beta=0.02, gamma=0.8, v0=converted.vertex(source))
            while (state.get_state().a == 1).any():
                state.iterate_sync()
            sizes.append(np.count_nonzero(state.get_state().a))
        return sizes

    epidemics = partial(call, "sir", graph, sources=core, beta=0.02, separately=True)
    ours = timed(partial(epidemics, runs=1), 5)
    theirs = at_its_best(graph_tool_threads, their_sizes, 1, False)
    summary = epidemics("summary", runs=20)  # one run from each source has no standard error
    results = within_error("final size", (summary["total"], summary["stderr"]), mean_and_error(theirs.result))
    what = f"`sir`, an epidemic from each of Enron's {len(core)} main-core nodes"
    return against_peer(what, ours, "graph-tool's `SIRState`", theirs, results)


def _influence(graph: Graph) -> Row:
    influence = partial(call, "influence", graph, beta=0.02)
    epidemics = partial(call, "sir", graph, sources=np.arange(graph.n), beta=0.02, separately=True)
    ours = Timed(seconds(partial(influence, runs=500)) / 500)
    theirs = timed(partial(epidemics, runs=1))
    summary = epidemics("summary", runs=4)
    mean = over_seeds(lambda seed: influence(seed=seed, runs=16)["score"].mean())
    results = within_error("mean outbreak", mean, (summary["total"], summary["stderr"]))
    return against_own("`influence` on Enron, β = 0.02, per sample", ours, "`sir` from every node", theirs, results)


def _perturbation(graph: Graph) -> Row:
    topology = graph_tool.module("topology")
    keys = graph.source.astype(np.int64) << 32 | graph.target

    def their_means() -> list[float]:
        rng = np.random.default_rng(0)
        edges = np.column_stack([graph.source, graph.target])
        total = 0
        means = []
        for _ in range(64):
            added = np.sort(rng.integers(graph.n, size=(graph.m // 10, 2)), axis=1)
            new = added[:, 0] << 32 | added[:, 1]
            known = keys.take(np.searchsorted(keys, new), mode="clip") == new  # np.isin would sort the keys each time
            added = added[(added[:, 0] != added[:, 1]) & ~known]
            both = np.concatenate([edges[rng.random(graph.m) >= 0.1], added])
            copy, _ = graph_tool.build(graph.n, both[:, 0], both[:, 1], False)
            cores = np.array(topology.kcore_decomposition(copy).a)
            total += cores
            means.append(cores.mean())
        return means

    ours = timed(lambda: call("perturb_combine", graph, samples=64))
    theirs = at_its_best(graph_tool_threads, their_means, 2, False)
    mean = over_seeds(lambda seed: call("perturb_combine", graph, seed=seed, samples=2)["score"].mean())
    results = within_error("mean core number", mean, mean_and_error(theirs.result))
    what = "`perturb_combine` on Enron, k-core, 64 samples"
    return against_peer(what, ours, "a numpy and graph-tool loop", theirs, results)


def _their_degrees(graph: Graph) -> np.ndarray:
    converted, _ = graph_tool.convert(graph)
    return np.array(converted.degree_property_map("total").a)


def _degrees(graph: Graph) -> Iterator[Row]:
    ours = timed(lambda: call("degree", fresh(graph))["score"])
    for peer, work in (
        ("graph-tool, with the copy into it", lambda: _their_degrees(fresh(graph))),
        ("graph-tool, without that copy", lambda: _their_degrees(graph)),
    ):
        theirs = at_its_best(graph_tool_threads, work)
        yield against_peer("`degree` on Enron", ours, peer, theirs, equal(ours.result, theirs.result))


@benchmark
def spreading() -> Iterator[Row]:
    graph = load(SNAP["Enron"])
    yield _epidemics(graph)
    yield _influence(graph)
    yield _perturbation(graph)
    yield from _degrees(graph)


@paper
def main_core_epidemics() -> Iterator[Row]:
    yield "network", "β", "new cases at steps 2, 4, 6, 8, 10", "paper", "total", "paper", "difference"
    published = {
        "Enron": (0.02, "14, 77, 269, 401, 275", 2446),
        "Epinions": (0.01, "7, 30, 100, 224, 301", 2330),
        "WikiVote": (0.01, "3, 8, 16, 28, 37", 473),
    }
    for name, (beta, steps, total) in published.items():
        graph = load(SNAP[name])
        rows = call("sir", graph, sources=main_core(graph), beta=beta, separately=True, runs=100)
        ours = rows["total"][-1]
        yield (
            name,
            beta,
            ", ".join(f"{x:.0f}" for x in rows["infected"][2:11:2]),
            steps,
            f"{ours:,.0f}",
            f"{total:,}",
            f"{ours / total - 1:+.1%}",
        )


# The paper's best settings (Tables 6 to 8), as (samples, perturbation), and the step between its ten shares (Table 9).
BEST_SETTINGS = {
    ("Enron", "kcore"): (64, Perturbation(0.05, 0.2, "er", True)),
    ("Enron", "pagerank"): (64, Perturbation(0.2, 0.2, "er", False)),
    ("Epinions", "kcore"): (16, Perturbation(0.05, 0.2, "er", True)),
    ("Epinions", "pagerank"): (16, Perturbation(0.2, 0.2, "er", True)),
    ("WikiVote", "kcore"): (16, Perturbation(0.05, 0.05, "cl", True)),
    ("WikiVote", "pagerank"): (16, Perturbation(0.2, 0.2, "er", False)),
}
PERCENT_STEPS = {"Enron": 0.25, "Epinions": 0.125, "WikiVote": 1.0}
BETAS = {"Enron": 0.02, "Epinions": 0.01, "WikiVote": 0.01}


@paper
def best_spreaders_found() -> Iterator[Row]:
    yield "network", "score", "p", "at p", "at 2p", "at 5p", "at 10p", "gains, of ten shares"
    for name, step in PERCENT_STEPS.items():
        graph = load(SNAP[name], "max_degree")
        percents = [step * multiple for multiple in range(1, 11)]
        truth = call("influence", graph.with_weights(None), beta=BETAS[name], runs=4000)["score"]
        quality = partial(call, "rank_quality", graph.with_weights(None), truth=truth, percents=percents)
        for score in ("kcore", "pagerank"):
            samples, perturbation = BEST_SETTINGS[name, score]
            setting = {"score": score, "samples": samples, "weighted_score": score != "kcore", **vars(perturbation)}
            runs = [call("perturb_combine", graph, seed=seed, **setting) for seed in range(3)]
            before, after = (
                100 * np.mean([quality(ranking=run[column])["value"][-len(percents) :] for run in runs], axis=0)
                for column in ("original", "score")
            )
            shown = (f"{before[multiple - 1]:.1f} → {after[multiple - 1]:.1f}" for multiple in (1, 2, 5, 10))
            yield name, f"`{score}`", f"{step:g}%", *shown, (after > before).sum()


@paper
def wikivote_errors() -> Iterator[Row]:
    yield "WikiVote", "NDCG's gain", "bias × 100", "variance × 100,000"
    yield "paper", "2^influence − 1", "81.08 → 79.68", "0.00 → 0.64"
    graph = load(SNAP["WikiVote"], "max_degree")
    truth = call("influence", graph.with_weights(None), beta=BETAS["WikiVote"], runs=4000)["score"]
    setup = {"observations": 48, "noise": 0.05, "noise_weight_aware": True, "delete_rate": 0.3, "weighted_score": False}
    for gain, label in (("exponential", "2^influence − 1"), ("linear", "influence")):
        rows = call("bias_variance", graph, truth=truth, gain=gain, **setup)
        bias = 100 * rows["bias"]
        variance = 1e5 * rows["variance"]
        yield "graphdb", label, f"{bias[0]:.2f} → {bias[1]:.2f}", f"{variance[0]:.2f} → {variance[1]:.2f}"
