"""A learned prior: a logistic regression on each node's own data (Bóta 2014, section 4.5.1)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from graphdb.api import Floats, Graph, UsageError
from graphdb.procedures.cascades.attributes import node_values
from graphdb.procedures.cascades.formula import Term, term_columns, terms_of

GIVEN = "logit(prior)"
"""The attribute by which a given prior enters a learned one."""
CONSTANT = Term("prior", "constant")
_SUREST = 14.0  # log-odds: a learned prior stays short of 1, which means that a node has fallen


def logistic(log_odds: Floats) -> Floats:
    """Turn log-odds into probabilities that stay short of 0 and 1."""
    return 1 / (1 + np.exp(-np.clip(log_odds, -_SUREST, _SUREST)))


def own_values(graph: Graph, given: Floats, name: str) -> pa.Array:
    """Return a number or text for each node. A given prior of 0 or 1 has no log-odds, and counts as missing."""
    if name != GIVEN:
        return node_values(graph, name)
    uncertain = np.where((given > 0) & (given < 1), given, np.nan)
    return pa.array(np.log(uncertain / (1 - uncertain)), from_pandas=True)


@dataclass(frozen=True)
class Regression:
    """Gives each node the log-odds Σ coefficient · term."""

    terms: tuple[Term, ...]

    @property
    def builds_on_given(self) -> bool:
        """Whether the given prior is one of the features."""
        return any(term.attribute == GIVEN for term in self.terms)

    def design(self, graph: Graph, given: Floats) -> Floats:
        """Return the terms' values, with a row for each term and a column for each node."""
        names = dict.fromkeys(term.attribute for term in self.terms if term != CONSTANT)
        values = {name: own_values(graph, given, name) for name in names}
        return np.array([np.ones(graph.n) if one == CONSTANT else one.of(values[one.attribute]) for one in self.terms])

    def priors(self, graph: Graph, given: Floats, coefficients: Floats) -> Floats:
        """Return each node's learned prior. A node whose given prior is 1 keeps it."""
        if self.builds_on_given and not ((given > 0) & (given < 1)).any():
            raise UsageError("This fit builds on a given prior; pass prior, as you did to fit_cascade.")
        return np.where(given < 1, logistic(coefficients @ self.design(graph, given)), 1)

    def rows(self, coefficients: Floats) -> dict[str, Any]:
        """Return the regression as table columns."""
        return term_columns(self.terms, coefficients, "prior")

    @classmethod
    def from_rows(cls, rows: Sequence[dict[str, Any]]) -> tuple[Regression, Floats]:
        """Read a regression and its coefficients back from the rows of one saved fit."""
        terms, coefficients = terms_of(rows)
        if terms.count(CONSTANT) != 1:
            raise UsageError("fit must hold exactly one fit, with all its rows; choose only by snapshot.")
        return cls(terms), coefficients
