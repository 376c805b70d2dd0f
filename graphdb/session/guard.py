"""What SQL from a token may do.

Three fences stand behind each other. DuckDB is locked out of files, extensions and settings. Readers work in a
read-only transaction. And this check refuses what those two let through: DuckDB still opens its own file for SQL.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from duckdb import Statement

from graphdb.runtime.errors import ForbiddenError
from graphdb.storage.connection import Cursor

READ_ONLY = "This token may only read; ask for a write token, or call procedures with FROM, which saves nothing."
NO_FILES = "A server lets no SQL reach files or the network; ingest the file itself, and query its table."
# DuckDB reads any name with `.csv?` in it as a file's, and inside [ ] that would match files without an ending.
_FILE_PATTERN = re.compile(r"""[.'"](csv|tsv|json|jsonl|ndjson|parquet|db|ddb|duckdb|gz|zst)\?""", re.IGNORECASE)
_READING = {"SELECT", "MULTI", "EXPLAIN"}
_WRITING = {
    "INSERT",
    "UPDATE",
    "DELETE",
    "MERGE_INTO",
    "CREATE",
    "CREATE_FUNC",
    "DROP",
    "ALTER",
    "ANALYZE",
    "VACUUM",
}
_HARMLESS = re.compile(
    r"range|generate_series|unnest|repeat|repeat_row|json_each|json_tree|summary|pg_timezone_names|icu_calendar_names"
    r"|pragma_(table_info|show|version|database_size|collations)"
    r"|duckdb_(columns|constraints|databases|dependencies|functions|indexes|keywords|schemas|sequences|tables|types|views)"
)


def risky_functions(cursor: Cursor) -> re.Pattern[str]:
    """Finds a call of any table function not known to be harmless. It reads the raw text, so no quoting hides one."""
    query = "SELECT DISTINCT function_name FROM duckdb_functions() WHERE function_type = 'table' AND internal"
    names = [name for (name,) in cursor.execute(query).fetchall() if not _HARMLESS.fullmatch(name)]
    calls = "|".join([*names, "histogram(?=\\s*\\([^()]*,)", "histogram_values", "sleep_ms", "write_log"])
    return re.compile(rf"(?<![a-z_])({calls})[\"'`]?[^!-~]*(\(|/\*|--)|(U&)[\"']", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class Guard:
    may_write: bool
    risky: re.Pattern[str]

    def check_text(self, text: str) -> None:
        if found := self.risky.search(text):
            raise ForbiddenError(
                f"A server does not allow {found[1] or found[3]} in SQL; load files with ingest, and pass such text as a parameter."
            )
        if "[" in text and _FILE_PATTERN.search(text):
            raise ForbiddenError(NO_FILES)

    def check_statement(self, cursor: Cursor, text: str, statements: list[Statement] | None = None) -> None:
        """`statements` is the parsed text, where the caller has it."""
        self.check_text(text)
        statements = statements or cursor.extract_statements(text)
        for statement in statements:
            kind = statement.type.name
            source = statement.query
            if kind == "TRANSACTION" and self.may_write:
                continue
            if kind == "EXPLAIN":  # EXPLAIN ANALYZE runs what it is given
                inner = re.sub(r"(?i)^\s*EXPLAIN(\s+ANALY[SZ]E)?\s", "", source)
                if inner == source or re.match(r"(?i)\s*(/\*|--|\(\s*(ANALY|FORMAT))", inner):
                    raise ForbiddenError(
                        "A server allows only a plain EXPLAIN or EXPLAIN ANALYZE; leave out its options and comments."
                    )
                self.check_statement(cursor, inner)
            elif kind == "MULTI" and not re.search(
                r"(?i)\b(COPY|EXPORT|IMPORT|SET|CALL|ATTACH|PREPARE|EXECUTE)\b", source
            ):
                if not self.may_write and re.search(r"(?i)\b(CREATE|ALTER|INSERT|UPDATE|DELETE|MERGE)\b", source):
                    raise ForbiddenError(READ_ONLY)
            elif (
                kind == "MULTI"
                or kind not in _READING | _WRITING
                or (kind in ("CREATE", "DROP") and _OUTSIDE.search(source))
            ):
                raise ForbiddenError(_refusal(kind, source))
            elif kind in _WRITING and not self.may_write:
                raise ForbiddenError(READ_ONLY)


def _refusal(kind: str, source: str) -> str:
    words = re.findall(r"[A-Z]+", source[:100].upper())[:1]
    if words and (advice := _ADVICE.get(words[0])):
        return f"A server does not allow {words[0]}; {advice}."
    return (
        f"A server does not allow this {kind} statement, since it could reach files or settings; use ingest or export."
    )


_ADVICE = {
    **dict.fromkeys(["CHECKPOINT", "FORCE"], "it makes its own checkpoints, and `graphdb backup` gives a whole copy"),
    **dict.fromkeys(["SET", "RESET", "USE"], "its settings are fixed, so put what you need into the query itself"),
    **dict.fromkeys(["PREPARE", "EXECUTE"], "send the query with parameters each time"),
}
_OUTSIDE = re.compile(r"(?i)\b(CREATE|DROP|REPLACE|PERSISTENT|TEMPORARY)\W+(SECRET|EXTERNAL|EXTENSION)\b")
