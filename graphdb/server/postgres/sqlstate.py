"""Errors with the five-character codes by which PostgreSQL's clients tell them apart."""

from __future__ import annotations

import re

import duckdb

from graphdb.runtime import errors
from graphdb.runtime.errors import GraphDBError

UNSUPPORTED = "0A000"
PROTOCOL = "08P01"
SYNTAX = "42601"


class PgError(GraphDBError):
    """An error with its own SQLSTATE code. `routine` names a function of PostgreSQL, for drivers that go by that."""

    def __init__(self, code: str, message: str, routine: str | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.routine = routine


class FatalError(PgError):
    """An error that ends the connection."""


def malformed(what: str) -> FatalError:
    """Return the error for a client that has broken the protocol by sending `what`."""
    return FatalError(PROTOCOL, f"The client sent {what}; connect again, with a client of protocol 3.0.")


_OURS = {
    errors.ForbiddenError: "42501",
    errors.CancelledError: "57014",
    errors.TimeLimitError: "57014",
    errors.ConflictError: "40001",
    errors.LimitError: "54000",
    errors.BusyError: "53000",
    errors.NotFoundError: "42704",
    errors.UsageError: "22023",
}
_DUCKDBS = [
    (duckdb.ParserException, "", SYNTAX),
    (duckdb.CatalogException, "Function with name", "42883"),
    (duckdb.CatalogException, "(Table|View|Index|Sequence) with name .* already exists", "42P07"),
    (duckdb.CatalogException, "Column with name .* already exists", "42701"),
    (duckdb.CatalogException, "already exists", "42710"),
    (duckdb.CatalogException, "(Table|View) with name", "42P01"),
    (duckdb.CatalogException, "Schema with name", "3F000"),
    (duckdb.CatalogException, "", "42704"),
    (duckdb.BinderException, "Referenced column|(have|has no) a? ?column", "42703"),
    (duckdb.BinderException, "Referenced table", "42P01"),
    (duckdb.BinderException, "No function matches", "42883"),
    (duckdb.BinderException, "Ambiguous reference", "42702"),
    (duckdb.BinderException, "GROUP BY|aggregate", "42803"),
    (duckdb.BinderException, "", "42000"),
    (duckdb.Error, "(?i)foreign key constraint", "23503"),
    (duckdb.Error, "(?i)duplicate key|(primary key|unique) constraint", "23505"),
    (duckdb.ConstraintException, "NOT NULL", "23502"),
    (duckdb.ConstraintException, "CHECK", "23514"),
    (duckdb.ConstraintException, "", "23000"),
    (duckdb.Error, "(?i)division by zero", "22012"),
    (duckdb.OutOfRangeException, "", "22003"),
    (duckdb.ConversionException, "out of range", "22003"),
    (duckdb.ConversionException, "", "22P02"),
    (duckdb.TransactionException, "aborted", "25P02"),
    (duckdb.Error, "read-only mode", "25006"),
    (duckdb.DependencyException, "", "2BP01"),
    (duckdb.NotImplementedException, "", UNSUPPORTED),
    (duckdb.IOException, "No space left", "53100"),
    (duckdb.IOException, "", "58030"),
    (duckdb.InternalException, "", "XX000"),
]


def code_of(error: GraphDBError) -> str:
    """Return the SQLSTATE code of an error, going by its class or by the DuckDB error that caused it."""
    if isinstance(error, PgError):
        return error.code
    for kind, code in _OURS.items():
        if isinstance(error, kind):
            return code
    for cause, pattern, code in _DUCKDBS:
        if isinstance(error.__cause__, cause) and re.search(pattern, str(error.__cause__)):
            return code
    return "22000"
