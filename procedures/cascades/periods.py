"""The periods that a fit learns from, side by side as one graph, and the nodes that it holds out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from graphdb.api import Context, Floats, Graph, Ints, UndefinedError
from graphdb.procedures.cascades.attributes import Attributes, with_node_data
from graphdb.procedures.cascades.formula import Formula, Term, terms_for
from graphdb.procedures.cascades.model import checked_probabilities, starting_probabilities
from graphdb.procedures.cascades.prior import CONSTANT, GIVEN, Regression, own_values


@dataclass(frozen=True)
class Period:
    """One snapshot's features, given prior and outcomes."""

    attributes: Attributes
    given: Floats
    """The prior, with 1 for the sources."""
    observed: Floats

    @classmethod
    def of(
        cls,
        graph: Graph,
        context: Context,
        learns_prior: bool,
        observed: Floats,
        prior: Floats | None = None,
        sources: Ints | None = None,
        communities: pa.Table | None = None,
        node_data: pa.Table | None = None,
    ) -> Period:
        """Check one snapshot's arguments, and gather them."""
        given = starting_probabilities(graph, prior, sources, learns_prior)
        attributes = Attributes(with_node_data(graph, node_data), context, communities)
        return cls(attributes, given, checked_probabilities(graph, observed, "the outcome"))

    @property
    def graph(self) -> Graph:
        """The snapshot's graph, with the columns of `node_data`."""
        return self.attributes.graph

    @property
    def judged(self) -> Ints:
        """The nodes that have an outcome, without those that start for certain, which teach nothing."""
        return np.flatnonzero(~np.isnan(self.observed) & (self.given < 1))


class Pool:
    """All periods of a fit, with their nodes split into `train` and `held_out`.

    Nodes and arcs are numbered period after period. Of several periods, the last is held out whole, unless `holdout` is
    0.
    """

    def __init__(self, periods: Sequence[Period], context: Context, holdout: float, learns_prior: bool) -> None:
        self.periods = periods
        self.context = context
        self.last = periods[-1]
        self.given = np.concatenate([one.given for one in periods])
        self.observed = np.concatenate([one.observed for one in periods])
        self.offsets = np.cumsum([0, *(one.graph.n for one in periods[:-1])])
        judged = np.concatenate([one.judged + first for one, first in zip(periods, self.offsets, strict=True)])
        if len(periods) > 1 and holdout:
            self.teaching = periods[:-1]
            held = len(self.last.judged)
            judged = judged[::-1]
            self._check_last()
        else:
            self.teaching = periods
            held = int(holdout * len(judged))
            judged = context.random(1).permutation(judged)
        self.train = np.sort(judged[held:])
        self.held_out = np.sort(judged[:held])
        has_edges = any(one.graph.m for one in self.teaching)
        if not has_edges or not (learns_prior or self.given.any()) or len(self.train) < 2:
            raise UndefinedError(
                "There is nothing to learn from; a fit needs edges, a prior above 0, and outcomes for two nodes or more."
            )
        if self.observed[judged].min() == 1:
            raise UndefinedError("Every observed node fell; list those that did not too, with the outcome 0.")
        if learns_prior and not self.observed[self.train].any():
            raise UndefinedError("None of the nodes to learn from fell, so no prior can be learned; check observed.")

    def _check_last(self) -> None:
        """Refuse a last period without outcomes, and warn if its outcomes repeat those of the period before."""
        if not len(self.last.judged):
            raise UndefinedError(
                "The last period has no outcomes to judge the fit on; check that observed has its label, "
                "choose an earlier snapshot, or set holdout := 0."
            )
        before = self.periods[-2]
        there = before.graph.numbers(self.last.graph.names)[self.last.judged]
        now = self.last.observed[self.last.judged][there >= 0]
        then = before.observed[there[there >= 0]]
        if now.any() and np.array_equal(now, then):
            self.context.note(
                "The last two periods have the same outcomes, so the held-out figures flatter the fit; "
                "give observed each period's own rows, labelled in a column named snapshot."
            )

    @cached_property
    def graph(self) -> Graph:
        """The periods' graphs side by side, with no edge between them."""
        graphs = [one.graph for one in self.periods]
        if len(graphs) == 1:
            return graphs[0]
        ends = np.hstack(
            [np.array([one.source, one.target]) + first for one, first in zip(graphs, self.offsets, strict=True)]
        )
        source, target = ends.astype(np.int32)
        return Graph(pa.concat_arrays([one.names for one in graphs]), source, target, graphs[0].directed)

    def of_last(self, values: Floats) -> Floats:
        """Return the last period's share of a value for every node."""
        return values[self.offsets[-1] :]

    def edge_terms(self, features: Sequence[str], degree: int, combine: str) -> tuple[Term, ...]:
        """Return the terms for these edge features, scaled on the periods to learn from."""
        terms = []
        for name in _distinct(features):
            values = pa.concat_arrays([one.attributes.values(name) for one in self.teaching])
            if own := terms_for(name, values, degree, self.context):
                if combine == "product":
                    terms.append(Term(name, "constant"))
                terms += own
        if not terms:
            raise UndefinedError("No feature differs from edge to edge; name others with features.")
        return tuple(terms)

    def regression(self, features: Sequence[str], degree: int) -> Regression:
        """Return the regression for the prior. Its scales come only from the nodes to learn from."""
        terms = [CONSTANT]
        given = self.given[self.train]
        for name in _distinct([*([GIVEN] if given.any() else []), *features]):
            values = pa.concat_arrays([own_values(one.graph, one.given, name) for one in self.teaching])
            terms += terms_for(name, values.take(self.train), degree, self.context, "node")
        return Regression(tuple(terms))

    def edge_design(self, formula: Formula) -> Floats:
        """Return the values of the formula's terms on the arcs of all periods."""
        return _side_by_side([formula.design(one.attributes) for one in self.periods])

    def prior_design(self, regression: Regression) -> Floats:
        """Return the values of the regression's terms on the nodes of all periods."""
        return _side_by_side([regression.design(one.graph, one.given) for one in self.periods])


def _distinct(names: Sequence[str]) -> list[str]:
    return [*dict.fromkeys(name.lower() for name in names)]


def _side_by_side(designs: list[Floats]) -> Floats:
    return designs[0] if len(designs) == 1 else np.hstack(designs)
