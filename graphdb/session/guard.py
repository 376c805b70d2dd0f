"""What SQL from a token may do.

Three fences stand behind each other. DuckDB is locked out of files, extensions and settings. Readers work in a
read-only transaction. And this check refuses what those two let through: DuckDB still opens its own file for SQL.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from duckdb import Statement

from graphdb.runtime.errors import ForbiddenError
from graphdb.session.words import QUOTES, Words, read_words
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
# These macros open a table by its name, and these scalar functions wait, write a file, or bind a query given as text.
_RISKY_MACROS = ("histogram", "histogram_values")
_RISKY_SCALARS = ("sleep_ms", "write_log", "json_serialize_plan")
# After these words, a name with a bracket is a table or an alias with its columns, and no call.
_BEFORE_COLUMN_LIST = re.compile(
    r"(^| )(AS|INTO|WITH|RECURSIVE|REFERENCES|IF NOT EXISTS|(CREATE|REPLACE|TEMP|TEMPORARY) (TABLE|VIEW))$"
)
_OUTSIDE = re.compile(
    r"(CREATE|DROP)( (OR|REPLACE|PERSISTENT|LOCAL|GLOBAL|TEMP|TEMPORARY))* (SECRET|EXTERNAL|EXTENSION)\b"
)
_OUTSIDE_NOUN = re.compile(r"(?i)\b(SECRET|EXTERNAL|EXTENSION)\b")
_OUTSIDE_VERB = re.compile(r"(?i)\b(COPY|EXPORT|IMPORT|SET|CALL|ATTACH|PREPARE|EXECUTE)\b")
_WRITING_VERB = re.compile(r"(?i)\b(CREATE|ALTER|INSERT|UPDATE|DELETE|MERGE)\b")
_PLAIN_STARTS = {"SELECT", "FROM", "WITH", "PIVOT", "UNPIVOT", "(", "CREATE", "ALTER", "INSERT", "UPDATE", "DELETE"}


def risky_functions(cursor: Cursor) -> re.Pattern[str]:
    """Return a pattern for all that may be a call of a table function not known to be harmless, or of a risky scalar.

    It reads the raw text, so no quoting hides a call. Only a text that it matches is cut into tokens.
    """
    query = "SELECT DISTINCT function_name FROM duckdb_functions() WHERE function_type = 'table' AND internal"
    names = [name for (name,) in cursor.execute(query).fetchall() if not _HARMLESS.fullmatch(name)]
    calls = "|".join([*names, *_RISKY_MACROS, *_RISKY_SCALARS])
    return re.compile(rf"(?<![a-z_])({calls})[\"'`]?[^!-~]*(\(|/\*|--)|(U&)[\"']", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class Guard:
    """Checks the SQL of one token, which may write or not."""

    may_write: bool
    risky: re.Pattern[str]

    def check_text(self, text: str) -> None:
        """Refuse a statement or an expression that calls a risky function, or names files by a pattern."""
        suspect = self.risky.search(text)
        may_name_files = _is_file_pattern(text)
        if not suspect and not may_name_files:
            return
        words = read_words(text)
        if words is None and suspect:
            raise ForbiddenError(
                f"A server does not allow {suspect[1] or suspect[3]} in SQL; if it is no call, "
                "remove the unusual blanks and signs outside quotes, or pass such text as a parameter."
            )
        if words is None or (may_name_files and _names_files(words)):
            raise ForbiddenError(NO_FILES)
        for at in range(len(words.tokens)):
            if name := self._risky_call(words, at):
                raise ForbiddenError(f"A server does not allow {name} in SQL; load files with ingest.")

    def _risky_call(self, words: Words, at: int) -> str | None:
        """Return the name of what is called at a token, if it is risky."""
        token = words.tokens[at]
        if (words.word(at), words.word(at + 1)) == ("U", "&") and words.word(at + 2).startswith(('"', "'")):
            return "U&"  # its escapes could spell any name
        name = token.text.strip(QUOTES).lower()
        if words.word(at + 1) != "(" or not self.risky.fullmatch(f"{name}("):
            return None
        if name in _RISKY_SCALARS:
            return name
        if name in ("histogram", "glob") and token.is_value:  # the aggregate, and the operator
            return None
        if name == "histogram" and not words.tokens[at + 1].holds_comma:
            return None
        before = " ".join(words.word(place) for place in range(at - 3, at))
        return None if _BEFORE_COLUMN_LIST.search(before) else name

    def check_statement(self, cursor: Cursor, text: str, statements: list[Statement] | None = None) -> None:
        """Refuse what this token may not run. `statements` is the parsed text, where the caller has it."""
        self.check_text(text)
        statements = statements or cursor.extract_statements(text)
        for statement in statements:
            kind = statement.type.name
            source = statement.query
            if kind == "TRANSACTION" and self.may_write:
                continue
            if kind == "EXPLAIN":  # EXPLAIN ANALYZE runs what it is given
                self.check_statement(cursor, _explained(source))
            elif kind not in _READING | _WRITING or _reaches_outside(kind, source):
                raise ForbiddenError(_refusal(kind, source))
            elif not self.may_write and (kind in _WRITING or (kind == "MULTI" and _has_verb(source, _WRITING_VERB))):
                raise ForbiddenError(READ_ONLY)


def _is_file_pattern(text: str) -> bool:
    return "[" in text and bool(_FILE_PATTERN.search(text))


def _names_files(words: Words) -> bool:
    """Tell whether a file pattern stands where a table may. DuckDB joins the parts of a dotted name into one file name."""
    names: list[list[str]] = []
    for at, token in enumerate(words.tokens):
        if token.is_value:
            continue
        if not names or "." not in (words.word(at), words.word(at - 1)):
            names.append([])
        names[-1].append(token.text)
    return any(_is_file_pattern("".join(parts)) for parts in names)


def _explained(source: str) -> str:
    """Return the statement that follows EXPLAIN."""
    if words := read_words(source):
        source = words.uncommented
    inner = re.sub(r"(?i)^\s*EXPLAIN(\s+ANALY[SZ]E)?\s", "", source)
    if inner == source or re.match(r"(?i)\s*(/\*|--|\(\s*(ANALY|FORMAT))", inner):
        raise ForbiddenError("A server allows only a plain EXPLAIN or EXPLAIN ANALYZE; leave out its options.")
    return inner


def _reaches_outside(kind: str, source: str) -> bool:
    """Tell whether a statement of an allowed kind is about secrets or extensions, or hides one of a refused kind."""
    if kind == "MULTI" and _has_verb(source, _OUTSIDE_VERB):
        return True
    if kind not in ("CREATE", "DROP", "MULTI") or not _OUTSIDE_NOUN.search(source):
        return False
    words = read_words(source)
    return words is None or bool(_OUTSIDE.match(" ".join(words.all())))


def _has_verb(source: str, verbs: re.Pattern[str]) -> bool:
    """Tell whether one of these words may begin a statement. DuckDB calls any statement with a PIVOT in it MULTI."""
    if not verbs.search(source):
        return False
    words = read_words(source)
    if words is None:
        return True
    places = [at for at, word in enumerate(words.all()) if verbs.fullmatch(word)]
    if words.word(0) not in _PLAIN_STARTS:
        return bool(places)
    return any(_may_begin_statement(words, at) for at in places)


def _may_begin_statement(words: Words, at: int) -> bool:
    following = words.word(at + 1)
    goes_on = following[:1].isalpha() or following.startswith(("(", "_", *QUOTES))
    return goes_on and words.word(at - 1) in ("", ";", "(", ")")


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
