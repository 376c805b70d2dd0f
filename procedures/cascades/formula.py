"""From attributes to probabilities: terms on a fixed scale, joined by sum or product, then stretched and clipped.

A formula keeps every scale that it was fitted with, so the same attributes give the same probability in any snapshot.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphdb.api import Context, Floats, GraphDBError, UsageError
from graphdb.procedures.cascades.attributes import Attributes
from graphdb.procedures.common.arcs import arcs_of

MAX_LEVELS = 20
SHARED = ("combine", "intercept", "scale", "cap")
"""What a formula holds beside its terms."""
_HEAVY_TAIL = 20
_MANY_STRAYS = 0.25


@dataclass(frozen=True)
class Term:
    """One input of a formula: a power of a scaled number, or a 0/1 flag for a category or a missing value.

    A number is scaled from `low` to `high`, after a logarithm if `log_unit` is set. `fill` replaces a missing one.
    """

    attribute: str
    kind: str
    """'number', 'level', 'missing' or 'constant'. A prior has a constant, and so has each factor of a product."""
    level: str | None = None
    power: int | None = None
    log_unit: float | None = None
    low: float | None = None
    high: float | None = None
    fill: float | None = None

    @property
    def label(self) -> str:
        """The term as the column `feature` shows it."""
        number = f"log({self.attribute})" if self.log_unit else self.attribute
        other = {"level": f"= {self.level}", "missing": "is missing", "constant": "(constant)"}
        if self.kind in other:
            return f"{self.attribute} {other[self.kind]}"
        return number if self.power == 1 else f"{number}^{self.power}"

    def of(self, values: pa.Array) -> Floats:
        """Return the term's value, from 0 to 1, for each value of its attribute."""
        if self.kind != "number":
            if self.kind == "missing":
                found = values.is_null(nan_is_null=True)
            else:
                found = pc.equal(values.cast(pa.string()), self.level)
            return np.array(found.fill_null(False), float)
        return np.clip(self.scaled(values), 0, 1) ** self.power  # type: ignore[operator]

    def scaled(self, values: pa.Array) -> Floats:
        """Scale numbers so that the fit's range runs from 0 to 1. Numbers outside it are not cut off."""
        if not pa.types.is_floating(values.type):
            raise GraphDBError(f"{self.attribute} held numbers in the fit but holds text here; cast it.")
        numbers = values.to_numpy(zero_copy_only=False)
        scaled = _compressed(np.where(np.isnan(numbers), self.fill, numbers), self.log_unit)  # type: ignore[arg-type]
        return (scaled - self.low) / (self.high - self.low)  # type: ignore[operator]


def note_strays(terms: Sequence[Term], values: Callable[[str], pa.Array], context: Context) -> None:
    """Warn of numbers that have left the range of the fit, as a date does from one period to the next."""
    for term in terms:
        if term.power == 1:
            scaled = term.scaled(values(term.attribute))
            if (np.abs(scaled - 0.5) > 0.5 + 1e-9).sum() > _MANY_STRAYS * len(scaled):
                context.note(
                    f"Over {_MANY_STRAYS:.0%} of the values of {term.attribute} lie outside the fit's range, and are cut "
                    "off there; use a feature that means the same in every period, such as an age in place of a date."
                )


def _compressed(numbers: Any, unit: float | None) -> Any:
    return np.sign(numbers) * np.log1p(np.abs(numbers) / unit) if unit else numbers


def terms_for(name: str, values: pa.Array, degree: int, context: Context, of: str = "edge") -> list[Term]:
    """Return the terms by which an attribute enters a formula, and note how it is treated."""
    present = values.drop_null()
    if pa.types.is_floating(values.type):
        present = present.filter(pc.invert(pc.is_nan(present)))
    missing = len(values) - len(present)
    if pa.types.is_floating(values.type):
        terms = _number_terms(name, present.to_numpy(), degree, context)
    else:
        terms = _level_terms(name, present, context)
    if missing and len(present):
        context.note(f"{name} is missing on {missing / len(values):.1%} of the {of}s, which get a term of their own.")
        terms.append(Term(name, "missing"))
    if not terms:
        context.note(f"{name} is the same on every {of}, and is left out.")
    return terms


def _number_terms(name: str, numbers: Floats, degree: int, context: Context) -> list[Term]:
    """Return a term for each power up to `degree`. A number with a heavy tail enters by its logarithm."""
    numbers = numbers[np.isfinite(numbers)]
    distinct = len(np.unique(numbers))
    if distinct < 2:
        return []
    sizes = np.abs(numbers[numbers != 0])
    unit = None
    quartiles = np.percentile(numbers[numbers != 0], [25, 75])
    if (
        np.ptp(numbers) > _HEAVY_TAIL * max(np.ptp(quartiles), np.median(sizes))
        and not 0 <= numbers.min() <= numbers.max() <= 1
    ):
        unit = float(np.median(sizes))
        context.note(f"{name} has a heavy tail, and enters by its logarithm.")
    low, high = (float(_compressed(end, unit)) for end in (numbers.min(), numbers.max()))
    return [
        Term(name, "number", None, power, unit, low, high, float(np.median(numbers)))
        for power in range(1, min(degree, distinct - 1) + 1)
    ]


def _level_terms(name: str, texts: pa.Array, context: Context) -> list[Term]:
    """Return a term for each frequent category but the commonest, which is the baseline."""
    counts = pc.value_counts(texts).to_pylist()
    levels = [one["values"] for one in sorted(counts, key=lambda one: (-one["counts"], one["values"]))]
    if len(levels) > 1:
        rare = f", as are its {len(levels) - MAX_LEVELS:,} rarest" if len(levels) > MAX_LEVELS else ""
        context.note(f"{name} is categorical; its commonest value, {levels[0]!r}, is the baseline{rare}.")
    return [Term(name, "level", level) for level in levels[1:MAX_LEVELS]]


@dataclass(frozen=True)
class Formula:
    """Gives each arc the probability clip(intercept + scale · joined terms, 0, cap)."""

    terms: tuple[Term, ...]
    combine: str = "sum"
    intercept: float = 0.0
    scale: float = 1.0
    cap: float = 1.0

    def design(self, attributes: Attributes) -> Floats:
        """Return the terms' values, with a row for each term and a column for each arc."""
        names = dict.fromkeys(term.attribute for term in self.terms if term.kind != "constant")
        values = {name: attributes.values(name) for name in names}
        ones = np.ones(len(arcs_of(attributes.graph).edge))
        return np.array([ones if term.kind == "constant" else term.of(values[term.attribute]) for term in self.terms])

    @property
    def factors(self) -> list[slice]:
        """The runs of terms that are added up before they are multiplied."""
        firsts = [i for i, term in enumerate(self.terms) if term.kind == "constant"] or [0]
        return [slice(*ends) for ends in zip(firsts, [*firsts[1:], len(self.terms)], strict=True)]

    def joined(self, design: Floats, coefficients: Floats) -> Floats:
        """Return, for each arc, the product over the factors of their sums of coefficient · term."""
        sums = [np.einsum("t,ta->a", coefficients[factor], design[factor]) for factor in self.factors]
        return sums[0] if len(sums) == 1 else np.prod(sums, axis=0)

    def probabilities(self, design: Floats, coefficients: Floats) -> Floats:
        """Return each arc's probability under these coefficients."""
        return np.clip(self.intercept + self.scale * self.joined(design, coefficients), 0, self.cap)

    def slopes(self, design: Floats, coefficients: Floats) -> Floats:
        """Return the derivative of `joined` by each coefficient, with a row for each term and a column for each arc."""
        if len(self.factors) == 1:
            return design
        sums = np.array([coefficients[factor] @ design[factor] for factor in self.factors])
        return np.vstack([design[one] * np.delete(sums, i, 0).prod(axis=0) for i, one in enumerate(self.factors)])

    def flat(self, probability: float) -> Floats:
        """Return the coefficients, and then the intercept, at which every arc has this probability."""
        constant = np.array([term.kind == "constant" for term in self.terms])
        return np.append(constant * probability ** (1 / max(constant.sum(), 1)), 0 if constant.any() else probability)

    def stretched(self, design: Floats, coefficients: Floats) -> Formula:
        """Return the formula rescaled so that the weakest arc gets 0 and the strongest the cap, as in the thesis."""
        joined = self.joined(design, coefficients)
        scale = self.cap / float(np.ptp(joined) or np.inf)
        return replace(self, scale=scale, intercept=-scale * joined.min())

    def rows(self, coefficients: Floats) -> dict[str, Any]:
        """Return the formula as table columns.

        Each factor's coefficients are scaled so that their absolute values add up to 1.
        """
        shown = coefficients.copy()
        scale = self.scale
        for factor in self.factors:
            size = np.abs(coefficients[factor]).sum()
            shown[factor] = coefficients[factor] / (size or 1)
            scale = scale * size
        shared = replace(self, scale=float(scale))
        return term_columns(self.terms, shown, "edges") | {
            name: [getattr(shared, name)] * len(self.terms) for name in SHARED
        }

    @classmethod
    def from_rows(cls, rows: Sequence[dict[str, Any]]) -> tuple[Formula, Floats]:
        """Read a formula and its coefficients back from the rows of one saved fit."""
        if len({tuple(row[name] for name in SHARED) for row in rows}) != 1 or rows[0]["combine"] is None:
            raise UsageError(
                "fit must hold exactly one fit, with every column; choose its snapshot with a WHERE clause."
            )
        terms, coefficients = terms_of(rows)
        return cls(terms, *(rows[0][name] for name in SHARED)), coefficients


def term_columns(terms: Sequence[Term], coefficients: Floats, applies_to: str) -> dict[str, Any]:
    """Return the table columns that describe these terms."""
    return {
        "feature": [term.label for term in terms],
        "coefficient": coefficients,
        **{one.name: [getattr(term, one.name) for term in terms] for one in fields(Term)},
        "applies_to": [applies_to] * len(terms),
    }


def terms_of(rows: Sequence[dict[str, Any]]) -> tuple[tuple[Term, ...], Floats]:
    """Read terms and their coefficients from saved rows.

    Each attribute's terms come together, its constant first, whatever the order of the rows.
    """
    rows = sorted(rows, key=lambda row: (row["attribute"], row["kind"], row["level"] or "", row["power"] or 0))
    terms = tuple(Term(*(row[one.name] for one in fields(Term))) for row in rows)
    return terms, np.array([row["coefficient"] for row in rows], float)
