"""What column names usually mean."""

from __future__ import annotations

import re
import unicodedata

_SOURCES = "source src from payer sender origin orig tail citing debtor buyer follower"
_TARGETS = (
    "target dst dest destination to payee receiver recipient beneficiary head cited creditor seller followee tgt trg"
)
_ENDINGS = "(_?(id|node|nodeid|address|account|name|user|vertex))?"

SOURCE = re.compile(f"({_SOURCES.replace(' ', '|')}){_ENDINGS}")
TARGET = re.compile(f"({_TARGETS.replace(' ', '|')}){_ENDINGS}")
TIME = re.compile(r"(unix|block|publication|booking)?(time|timestamp|date|datetime|year)")
AMOUNT = re.compile(r"weight|amount|value|count|rating|quantity")
NODE = re.compile(r"node|id|nodeid|name|label|vertex")
PARTY = re.compile(
    r"(account|acct|customer|client|company|firm|user|person|author|member|address|entity|party|code|key|iban)s?"
    r"(id|name|no|number)?"
)
MEMBERS = re.compile(r"authors?|authornames|members|owners")
_NUMBERED = re.compile(r"(node|vertex|user|author|id|account|person|protein|gene|character)(id)?[12ab]")


def plain(name: str) -> str:
    """Return a name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFC", name).casefold())


def first_match(pattern: re.Pattern[str], names: list[str]) -> int | None:
    """Return the index of the first name whose plain form matches the whole pattern, or None."""
    return next((i for i, name in enumerate(names) if pattern.fullmatch(plain(name))), None)


def names_both_ends(names: list[str]) -> bool:
    """Tell whether the names include one for a source and one for a target, or start with u and v."""
    if first_match(SOURCE, names) is not None and first_match(TARGET, names) is not None:
        return True
    return [plain(name) for name in names[:2]] == ["u", "v"]


def is_numbered_pair(names: list[str]) -> bool:
    """Tell whether the names start with a pair such as node1, node2.

    These name columns, unless the rows below look the same.
    """
    return len(names) > 1 and all(_NUMBERED.fullmatch(plain(name)) for name in names[:2])


def is_number_or_date(cell: str) -> bool:
    """Tell whether a cell looks like a number, an amount, or a date or time in digits."""
    return bool(re.fullmatch(r"[-+(−]?[^\w\s]?\s?[.,]?\d[\d\s.,:/'TZeE+-]*[^\w\s]?\)?", cell.strip()))
