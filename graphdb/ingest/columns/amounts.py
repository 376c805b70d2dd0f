"""SQL that reads amounts: currency signs, thousands marks, decimal commas, and negatives as accountants write them."""

from __future__ import annotations

import re

from graphdb.ingest.columns.cells import let
from graphdb.ingest.workspace import Raw, Workspace
from graphdb.runtime.errors import GraphDBError

_CODES = "USD EUR GBP JPY CNY CHF CAD AUD NZD SEK NOK DKK PLN CZK HUF RON BGN RUB UAH TRY INR BRL MXN ZAR KRW SGD HKD BTC ETH"
CURRENCY = rf"[A-Z]{{0,2}}\p{{Sc}}|(?i:{_CODES.replace(' ', '|')})|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|lei"
_SPACING = r"[\s\x{00a0}\x{202f}\x{2009}]"


_TYPED = r"-?\d\.\d{17}e[-+]\d+"


def typed_amount(value: float) -> str:
    """Write a number that was stored as one, in a column that also has text, so that no decimal mark can alter it."""
    return f"{value:.17e}"


def amount(text: str, decimal: str) -> str:
    """Return SQL that reads the expression `text` as a DOUBLE, or gives NULL where it is no amount."""
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    group = f"({group}|{_SPACING}|[''’])"
    digits = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})({point}\d*)?([eE][-+]?\d+)?|{point}\d+"
    unmarked = f"regexp_replace({text}, '(?i)^\\s*[CD]R\\b|([\\d\\s\\pZ)])[CD]R\\.?\\s*$', '\\1')"
    bare = f"regexp_replace(regexp_replace({unmarked}, '{_SPACING}*({CURRENCY}){_SPACING}*', ''), '^{_SPACING}+|{_SPACING}+$', '', 'g')"
    number = f"try_cast(replace(regexp_replace(trim(a, '()+-−–— '), '{group}', '', 'g'), ',', '.') AS DOUBLE)"
    tidy = f"""CASE WHEN regexp_full_match(a, '\\+? ?({digits})') THEN {number}
        WHEN regexp_full_match(a, '({digits})[-–—]+') AND regexp_matches(a, '{point}[-–—]') THEN {number}
        WHEN a IN ('-', '–') AND regexp_matches({text}, '{CURRENCY}') THEN 0
        WHEN regexp_full_match(a, '[-−–] ?({digits})|({digits}) ?-|\\(({digits})\\)') THEN -{number} END"""
    plain = f"try_cast({text} AS DOUBLE)"
    if decimal == ",":
        plain = f"CASE WHEN NOT contains({text}, '.') THEN try_cast(replace({text}, ',', '.') AS DOUBLE) END"
        plain = f"CASE WHEN regexp_full_match({text}, '{_TYPED}') THEN {text}::DOUBLE ELSE {plain} END"
    written = let(bare, "a", tidy)
    sign = f"CASE WHEN regexp_matches({text}, '(?i)\\bDR\\.?\\s*$|\\dDR\\s*$|^\\s*DR\\b') THEN -abs(w) ELSE w END"
    return f"coalesce({plain}, {_hexadecimal(text)}, {let(written, 'w', sign)})"


def _hexadecimal(text: str) -> str:
    """Return SQL that reads a hexadecimal number of any length, as blockchains write amounts of wei."""
    digits = (
        f"list_transform(string_split(lower(trim({text})[3:]), ''), lambda d: strpos('123456789abcdef', d)::DOUBLE)"
    )
    number = f"list_reduce({digits}, lambda total, digit: 16 * total + digit)"
    return f"CASE WHEN regexp_full_match({text}, '\\s*0[xX][0-9a-fA-F]+\\s*') THEN {number} END"


def find_decimal(work: Workspace, raw: Raw, index: int, earlier: str | None) -> str | None:
    """Return the decimal mark that a column's values show.

    If they have no marks, return `earlier`, the mark of earlier files. If the marks may also be for thousands, use
    `earlier` or the format's default, or else raise.
    """
    marked = f"SELECT c{index} FROM {raw.relation} WHERE problem IS NULL AND (contains(c{index}, '.') OR contains(c{index}, ','))"
    marked += f" AND NOT regexp_full_match(c{index}, '{_TYPED}')"
    undecided = rf"regexp_full_match(c{index}, '\D*[1-9]\d{{0,2}}[.,]\d{{3}}\D*')"
    values = [value for (value,) in work.rows(f"{marked} AND NOT {undecided} LIMIT 2000")]
    if votes := [mark for value in values if (mark := decimal_of(value))]:
        return max(".,", key=votes.count)
    example = work.value(f"{marked} AND {undecided} ORDER BY contains(c{index}, ',') DESC LIMIT 1")
    if example is None or earlier:
        return earlier
    if raw.decimal and "," not in example:
        raw.notes.append(f"the point in {example.strip()} is read as a decimal mark; --decimal , makes it thousands")
        return raw.decimal
    raise GraphDBError(
        f"In the column {raw.columns[index]!r} of {raw.name}, the mark in {example.strip()!r} may be for decimals or "
        "thousands; set --decimal . or --decimal ,"
    )


def decimal_of(value: str) -> str | None:
    """Return the decimal mark that one value suggests: its last mark, or the other one if that repeats."""
    marks = re.findall(r"[.,](?=[\d–—-])", value)
    if not marks:
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]
