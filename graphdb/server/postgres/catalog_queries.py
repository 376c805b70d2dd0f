"""Tells queries of PostgreSQL's catalog from all others, and translates them for the side catalog."""

from __future__ import annotations

import functools
import re
from pathlib import Path

import sqlglot
from sqlglot import exp
from sqlglot.errors import ErrorLevel, SqlglotError
from sqlglot.optimizer.normalize_identifiers import normalize_identifiers

import graphdb.sql
from graphdb.server.postgres.commands import statements_of
from graphdb.server.postgres.sqlstate import SYNTAX, PgError
from graphdb.server.postgres.variables import known_name
from graphdb.sql_frontend.outline import find_definition, outline_of
from graphdb.sql_frontend.scan import Span, Statement

FOLDER = Path(graphdb.sql.__file__).parent / "postgres"
_MOST_CHARACTERS = 50_000  # parsing cannot be stopped, and no client's query is near this
_MAY_BE_ONE = re.compile(
    r"(?i)pg_|information_schema|current_|session_user|version|_config|::\s*reg|to_reg|format_type|has_"
)
_OWN_TYPES = {
    "oid": "UINTEGER",
    "name": "TEXT",
    "char": "TEXT",
    "xid": "UINTEGER",
    "int2vector": "SMALLINT[]",
    "regproc": "TEXT",
}
_NUMBERED = ("regclass", "regtype", "regnamespace")
_WITHOUT_BRACKETS = {"current_user", "current_role", "session_user", "current_schema", "current_catalog"}
_ROW_MAKERS = {
    "unnest",
    "generate_series",
    "generate_subscripts",
    "pg_get_keywords",
    "pg_partition_ancestors",
    "(",
    "values",
}
_COUNTED_FROM_0 = {"indkey", "indoption", "indclass", "indcollation", "proargtypes"}


@functools.cache
def _defined(kind: str) -> frozenset[str]:
    """Return the names of the objects of this kind, such as MACRO, that the side catalog's scripts create."""
    text = "".join((FOLDER / f"{name}.sql").read_text(encoding="utf-8") for name in ("tables", "empty", "functions"))
    return frozenset(re.findall(rf"CREATE (?:{kind}) (\w+)", text))


def is_catalog_query(statement: Statement) -> bool:
    """Tell whether a statement reads the catalog or calls its functions, and reads no table of the user's."""
    if statement.verb not in ("SELECT", "(", "VALUES", "TABLE") or not _MAY_BE_ONE.search(statement.whole):
        return False
    reads_catalog = False
    for table in outline_of(statement).tables:
        schema = None
        name = statement.name(table.start)
        at = table.start
        while statement.word(at + 1) == ".":
            schema = name
            name = statement.name(at + 2)
            at = at + 2
        if schema == "information_schema" or (schema in (None, "pg_catalog") and name.startswith("pg_")):
            name = f"{schema}_{name}" if schema == "information_schema" else name
            if name not in _defined("TABLE|VIEW") | _ROW_MAKERS:
                return False
            reads_catalog = True
        elif name not in _ROW_MAKERS and name not in table.defining and not find_definition(name, table.scopes):
            return False
    return reads_catalog or any(_is_catalog_word(statement, at) for at in range(len(statement.tokens)))


def _is_catalog_word(statement: Statement, at: int) -> bool:
    name = statement.word(at).lower()
    if name in ("current_setting", "set_config"):
        return statement.word(at + 2) == "$" or known_name(statement.name(at + 2)) is not None
    is_call = statement.word(at + 1) == "(" and name in _defined("MACRO") and bool(_MAY_BE_ONE.search(name))
    return is_call or name in _WITHOUT_BRACKETS or (name in _NUMBERED and statement.word(at - 1) in ("::", ".", "AS"))


@functools.lru_cache(500)
def translated(query: str) -> str:
    """Translate a query of PostgreSQL's catalog into DuckDB's SQL for the side catalog."""
    if len(query) > _MOST_CHARACTERS:
        raise PgError("54001", f"A query of the catalog may have {_MOST_CHARACTERS:,} characters; shorten it.")
    (statement,) = statements_of(query)
    try:
        tree = normalize_identifiers(sqlglot.parse_one(statement.edited(_edits(statement)), "postgres"), "postgres")
        for select in [*tree.find_all(exp.Select)]:
            select.set("expressions", [_named(one) for one in select.expressions])
        if isinstance(tree, exp.Select):
            tree.set("expressions", [_as_vector(one) for one in tree.expressions])
        for node in reversed([*tree.dfs()]):
            if (replacement := _rewritten(node)) is not node:
                node.replace(replacement)
        return (
            tree.sql("duckdb", unsupported_level=ErrorLevel.IGNORE)
            .replace(_AS_WRITTEN, "")
            .replace(_AS_WRITTEN.upper(), "")
        )
    except (SqlglotError, RecursionError) as error:
        reason = re.sub(r"\x1b\[\d+m", "", str(error).splitlines()[0])
        raise PgError(SYNTAX, f"The query of the catalog cannot be read ({reason}); simplify it.") from None


_AS_WRITTEN = "graphdb_as_written_"
"""A prefix for a function's name, which keeps sqlglot from putting one of DuckDB's own functions in its place."""


def _edits(statement: Statement) -> dict[Span, str]:
    """Return replacements for the tokens that sqlglot cannot parse, or would misread."""
    edits: dict[Span, str] = {}
    word = statement.word
    for at in range(len(statement.tokens)):
        name = statement.name(at)
        is_qualified = word(at - 1) == "."
        before = word(at - 3) if is_qualified and word(at - 2) == "PG_CATALOG" else word(at - 1)
        if word(at) == "OPERATOR" and word(at + 1) == "(":
            first = at + 4 if word(at + 3) == "." else at + 2
            edits[at, statement.after(at + 1)] = statement.text(first, max(statement.after(at + 1) - 1, first + 1))
        elif word(at) == "COLLATE" and word(at + 1):
            edits[at, at + 4 if word(at + 2) == "." and word(at + 3) else at + 2] = ""
        elif word(at + 1) == "." and (name == "pg_catalog" or (name == "information_schema" and word(at + 3) == "(")):
            edits[at - 2 if is_qualified else at, at + 2] = ""
        elif not statement.is_name(at):
            continue
        elif name in _OWN_TYPES and (before == "::" or (before == "AS" and _is_in_cast(statement, at))):
            edits[at, at + 1] = _OWN_TYPES[name]
        elif word(at + 1) == "(" and name in _defined("MACRO") - _ROW_MAKERS:
            edits[at, at + 1] = _AS_WRITTEN + name
        elif word(at).lower() in _WITHOUT_BRACKETS and before not in ("AS", "."):
            edits[at, at + 1] = f"{_AS_WRITTEN}{name}()"
    return edits


def _is_in_cast(statement: Statement, at: int) -> bool:
    depth = 0
    for index in range(at, 0, -1):
        if statement.word(index) == ")":
            depth += 1
        elif statement.word(index) == "(":
            depth -= 1
        if depth < 0:
            return statement.word(index - 1) == "CAST"
    return False


def _named(selected: exp.Expr) -> exp.Expr:
    """Name a selected column as PostgreSQL does: after its function, or after what is cast."""
    inner = selected
    while isinstance(inner, exp.Cast | exp.Paren):
        inner = inner.this
    if isinstance(inner, exp.Anonymous) or (inner is not selected and isinstance(inner, exp.Column)):
        return exp.alias_(selected, inner.name.lower().removeprefix(_AS_WRITTEN), quoted=True)
    return exp.alias_(selected, "count", quoted=True) if isinstance(inner, exp.Count) else selected


def _as_vector(selected: exp.Expr) -> exp.Expr:
    """Turn a selected vector column, such as indkey, into numbers with spaces between them, as clients expect."""
    column = selected.unalias()
    if not (isinstance(column, exp.Column) and column.name in _COUNTED_FROM_0):
        return selected
    return exp.alias_(_call("array_to_string", column, exp.Literal.string(" ")), selected.alias_or_name, quoted=True)


def _call(name: str, *arguments: exp.Expr) -> exp.Expr:
    return exp.Anonymous(this=name, expressions=[*arguments])


def _rewritten(node: exp.Expr) -> exp.Expr:
    """Return one node of the syntax tree as the side catalog needs it. Its children are rewritten already."""
    if isinstance(node, exp.Table) and node.db == "information_schema":
        return exp.table_(f"information_schema_{node.name}", alias=node.alias or node.name)
    if isinstance(node, exp.Column) and node.db == "information_schema":
        return exp.column(node.this, node.table)
    if isinstance(node, exp.Table):
        node.set("catalog", None)
    if isinstance(node, exp.EQ | exp.NEQ) and node.this.name in ("typreceive", "typsend") and node.expression.is_number:
        node.set("expression", exp.Literal.string(node.expression.name))  # these are names here
    if isinstance(node, exp.Cast):
        return _cast(node)
    if isinstance(node, exp.Literal) and node.is_string and re.fullmatch(r"\{.*\}", node.this, re.DOTALL):
        return _array(node)
    if isinstance(node, exp.Bracket) and node.this.name in _COUNTED_FROM_0 and len(node.expressions) == 1:
        node.set("expressions", [exp.paren(node.expressions[0]) + 1])
    if isinstance(node, exp.Anonymous) and node.name.lower() in ("json_build_object", "jsonb_build_object"):
        return _call("json_object", *node.expressions)
    if isinstance(node, exp.Alias) and node.this.name == "pg_partition_ancestors":  # no table has any
        node.set("this", exp.null())
    return node


def _cast(cast: exp.Cast) -> exp.Expr:
    """Turn a cast to regclass, regtype or regnamespace into a lookup.

    A name is looked up as its number, and a number as its name.
    """
    kind = cast.to.sql("postgres").lower()
    value = cast.this
    was_looked_up = isinstance(value, exp.Anonymous) and re.search(r"(to|name_of)_(reg\w+)$", value.name)
    if kind in _NUMBERED:
        if isinstance(value, exp.Literal) and not value.is_string:
            return _call(f"name_of_{kind}", value)
        is_name = not isinstance(value.unnest(), exp.Column) or value.name.endswith("name")
        return _call(f"to_{kind}" if is_name else f"name_of_{kind}", value)
    if was_looked_up and was_looked_up[1] == "to" and cast.to.is_type(*exp.DataType.TEXT_TYPES):
        return _call(f"name_of_{was_looked_up[2]}", value)
    if was_looked_up and was_looked_up[1] == "name_of" and not cast.to.is_type(*exp.DataType.TEXT_TYPES):
        cast.set("this", value.expressions[0])
    return cast


def _array(literal: exp.Literal) -> exp.Expr:
    """Turn a string such as '{1,2}' into a list, if it stands where an array is expected."""
    place = literal.parent.parent if isinstance(literal.parent, exp.Paren) else literal.parent
    is_compared = isinstance(place, exp.EQ | exp.NEQ)
    if not (
        is_compared
        or isinstance(place, exp.Any | exp.All)
        or (isinstance(place, exp.Cast) and place.to.is_type("array"))
    ):
        return literal
    items = [item.strip().strip('"') for item in literal.this[1:-1].split(",") if item.strip()]
    return exp.array(*(exp.Literal.number(item) if item.isdecimal() else exp.Literal.string(item) for item in items))
