"""SQL that tidies one cell: ids, and lists of members."""

from __future__ import annotations

import re
from collections import Counter

from graphdb.ingest.workspace import Raw, Workspace
from graphdb.runtime.errors import GraphDBError
from graphdb.storage.names import as_text, literal

MISSING = "('', 'na', 'n/a', '#n/a', 'nan', 'null', 'none', '-', '?')"
"""In a column of numbers or times, these stand for no value. As ids they are text like any other."""

_BLANKS = literal(" \t\r\n\u00a0\u202f\u2009\u3000\u200b\ufeff")
_NOBODY = "('', 'others', 'et al.', 'et al', '[anonymous]', '[no author name available]', '[no author id available]')"
STYLES = {
    "list": "lists in brackets",
    "pubmed": "lists as PubMed writes them",
    "scopus": "names with Scopus ids",
    "initials": "split after initials",
}
"""Ways to write a list that no one separator describes."""

_SUFFIX = r"(?:,? (?:[JS]r\.?|II|III|\d(?:nd|rd|th)))?"
_INVERTED = re.compile(rf"(?:[^,;]+{_SUFFIX}, (?:[^\W\d]{{1,2}}\.[- ]*)+{_SUFFIX}(?:, |$))+")
_PUBMED = re.compile(rf"(?:[^,;.]+ [A-Z]{{1,4}}{_SUFFIX}, )+[^,;.]+ [A-Z]{{1,4}}{_SUFFIX}(?:, et al)?(?:;.*)?\.")
_SEPARATORS = ("::", ";", "|", "\n", "\t")


def trimmed(text: str) -> str:
    """Return SQL that strips blanks, composes accents, and makes empty text NULL.

    Plain ASCII, the usual case, skips the work.
    """
    is_plain = f"strlen({text}) = length({text}) AND {text} >= '!' AND " + " AND ".join(
        f"NOT suffix({text}, chr({code}))" for code in (32, 9, 10, 13)
    )
    return f"CASE WHEN {is_plain} THEN {text} ELSE nullif(nfc_normalize(trim({text}, {_BLANKS})), '') END"


def let(value: str, name: str, body: str) -> str:
    """Return SQL that evaluates `value` once, and gives it to `body` as `name`."""
    return f"list_transform([{value}], lambda {name}: {body})[1]"


def member_list(column: str, kind: str, separator: str | None) -> str:
    """Return SQL that turns a cell of the SQL type `kind` into a list of trimmed names, without 'et al.' and the like.

    `separator` is the text between the members, or a key of `STYLES`, or None if the cell holds one member.
    """
    if kind.endswith("]"):
        has_names = kind.startswith("STRUCT(") and re.search(r'[( ]"?name"? ', kind)
        member = "m.name::VARCHAR" if has_names else as_text("m", kind[: kind.rindex("[")])
        items = f"list_transform({column}, lambda m: {member})"
    elif separator == "list":
        items = f"try_cast({column} AS VARCHAR[])"
    elif separator == "pubmed":  # 'Sato E, Okoro C; Moss Study Group.'
        parts = f"string_split(regexp_replace({column}, '\\.\\s*$', ''), ';')"
        people = "regexp_matches(p, ' \\p{Lu}{1,4}( [JS]r| \\d\\w\\w)?(,|$)')"
        items = f"flatten(list_transform({parts}, lambda p: if({people}, string_split(p, ','), [p])))"
    elif separator == "scopus":  # 'Varga, Ada (57190000000); ...'
        items = f"string_split(regexp_replace({column}, ' \\(\\d+\\)', '', 'g'), ';')"
    elif separator == "initials":  # 'Varga, A., Okoro, C.B., Jr., Lindt, D.'
        initials = "(?:\\pL{1,2}\\.[- ]*)+"
        items = f"string_split(regexp_replace({column}, '(, {initials}(?:, [JS]r\\.|, III?)?), ', '\\1;', 'g'), ';')"
    elif separator == ",":  # the Jr. of 'King M., Jr., Abernathy R.' is no author, and 'and' may join the last
        joined = f"regexp_replace({column}, ',\\s*([JS]r\\.?|II|III)(,|$)', ' \\1\\2', 'g')"
        items = f"string_split(regexp_replace({joined}, ',? (and|&) ([^,]*)$', ',\\2'), ',')"
    elif separator:
        items = f"string_split({as_text(column, kind)}, {literal(separator)})"
    else:
        items = f"[{as_text(column, kind)}]"
    items = f"list_transform({items}, lambda m: CASE WHEN contains(m, ' et al') THEN regexp_replace(m, ',? et al\\.?\\s*$', '') ELSE m END)"
    return f"list_filter(list_transform({items}, lambda m: {trimmed('m')}), lambda m: lower(m) NOT IN {_NOBODY})"


def find_separator(work: Workspace, raw: Raw, index: int) -> str | None:
    """Guess what stands between members: a separator, a key of `STYLES`, or None if each row has one member."""
    has_mark = f"regexp_matches(c{index}, '[;:|,\\n\\t\\[]| and ')"
    query = f"SELECT trim(c{index}) FROM {raw.relation} WHERE problem IS NULL AND {has_mark} LIMIT 2000"
    values = [value for (value,) in work.rows(query) if not value.lower().startswith("[no author")]
    if values and all(value.startswith("[") and value.endswith("]") for value in values):
        return "list"
    if values and sum(bool(_PUBMED.fullmatch(value)) for value in values) > 0.8 * len(values):
        return "pubmed"
    if values and sum(bool(_INVERTED.fullmatch(value[:2000])) for value in values) > 0.8 * len(values):
        return "initials"
    counts = Counter(mark for value in values for mark in _SEPARATORS if mark in value)
    with_and, with_comma = ([value for value in values if mark in value] for mark in (" and ", ","))
    if counts and counts.most_common(1)[0][1] * 20 >= max(len(with_and), len(with_comma)):
        return counts.most_common(1)[0][0]
    if with_and and all(name.count(",") <= 1 for value in with_and for name in value.split(" and ")):
        inverted = [name for value in with_and for name in value.split(" and ")]
        if not with_comma or sum("," in name for name in inverted) > 0.8 * len(inverted):
            return " and "
    if not with_comma:
        return None
    names = [
        name.strip() for value in with_comma for name in value.split(",") if not re.fullmatch(r"\s*[JS]r\.?", name)
    ]
    initials = sum(bool(re.fullmatch(r"(\w\.[ -]?)+|[A-Z]{1,2}", name)) for name in names) > 0.3 * len(names)
    full_names = sum(" " in name for name in names) > 0.9 * len(names)
    odd_lists = sum(value.count(",") % 2 == 0 for value in with_comma) > 0.1 * len(with_comma)
    unspaced = not any(", " in value for value in with_comma)
    if (full_names or len(with_and) * 20 < len(with_comma)) and (
        unspaced or ((full_names or odd_lists) and not initials)
    ):
        return ","
    raise GraphDBError(
        f"In {raw.name}, {with_comma[0][:60]!r} may be several members or one written 'Last, First'; "
        "say what stands between members with --separator."
    )
