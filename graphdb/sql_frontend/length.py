"""A server's limit on the length of SQL. Parsing takes seconds and hundreds of MB for each MB, and cannot be stopped."""

from __future__ import annotations

import re

from graphdb.runtime.errors import LimitError

STATEMENTS_PER_SCRIPT = 32
"""A script that may write can be this many times as long as one statement."""
_QUOTED_OR_END = re.compile(r"""'[^']*'?|"[^"]*"?|--[^\n]*|/\*.*?(\*/|\Z)|(\$\w*\$).*?(\2|\Z)|;""", re.DOTALL)


def check_length(script: str, most: float, may_write: bool) -> None:
    """Raise `LimitError` if a statement has over `most` characters, or the script as a whole is too long."""
    if len(script) <= most:
        return
    most_in_all = most * STATEMENTS_PER_SCRIPT if may_write else most
    what, limit = ("SQL", most_in_all) if len(script) > most_in_all else ("statement", most)
    if what == "SQL" or _longest_statement(script) > most:
        raise LimitError(
            f"The {what} is longer than the limit of {limit / 1024:,.0f} KB; pass long lists as a parameter or load "
            "them as a table, or raise --max-statement-kb."
        )


def _longest_statement(script: str) -> int:
    start = longest = 0
    for found in _QUOTED_OR_END.finditer(script):
        if found[0] == ";":
            longest = max(longest, found.start() - start)
            start = found.end()
    return max(longest, len(script) - start)
