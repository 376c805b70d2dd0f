"""A fitted model as a table, which `fit_cascade` writes and `cascade` reads."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
import pyarrow as pa

from graphdb.api import Floats, Rows, UsageError
from graphdb.procedures.cascades.formula import SHARED, Formula, Term
from graphdb.procedures.cascades.prior import Regression

COLUMNS = (
    "feature: VARCHAR, coefficient: DOUBLE, attribute: VARCHAR, kind: VARCHAR, level: VARCHAR, "
    "power: BIGINT, log_unit: DOUBLE, low: DOUBLE, high: DOUBLE, fill: DOUBLE, combine: VARCHAR, "
    "intercept: DOUBLE, scale: DOUBLE, cap: DOUBLE, applies_to: VARCHAR"
)
NO_NETWORK = Formula((Term("edges", "constant"),)), np.zeros(1)


@dataclass(frozen=True)
class Fitted:
    """The formula for the edges and, if a prior was learned, its regression. Each comes with its coefficients."""

    edges: tuple[Formula, Floats]
    prior: tuple[Regression, Floats] | None = None
    """None where the given prior stands."""

    def rows(self) -> Rows:
        """Return the table of the fit: a row for each term of the edges, and then for each of the prior."""
        formula, coefficients = self.edges
        rows = formula.rows(coefficients)
        if self.prior is None:
            return rows
        regression, prior_coefficients = self.prior
        further = regression.rows(prior_coefficients)
        blank = [None] * len(prior_coefficients)
        return {name: [*values, *further.get(name, blank)] for name, values in rows.items()}

    @classmethod
    def from_table(cls, table: pa.Table) -> Fitted:
        """Read a fit back from the table that `rows` gave."""
        if {"coefficient", *SHARED, *(one.name for one in fields(Term))} - set(table.column_names):
            raise UsageError(
                "fit needs every column of the table that fit_cascade saved; pass its name, or SELECT * from it."
            )
        if not table.num_rows:
            raise UsageError(
                "fit has no rows for this snapshot; to apply one snapshot's fit to another, choose it with a WHERE clause."
            )
        rows = table.to_pylist()
        # Tables that earlier versions saved have no applies_to.
        of_prior = [row for row in rows if row.get("applies_to") == "prior"]
        of_edges = [row for row in rows if row.get("applies_to") != "prior"]
        return cls(Formula.from_rows(of_edges), Regression.from_rows(of_prior) if of_prior else None)
