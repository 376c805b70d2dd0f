"""The web addresses to which a database's jobs may post. Only whoever starts the program names them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

from graphdb.runtime.errors import ForbiddenError, UsageError

_NAME = re.compile(r"[A-Za-z][\w-]*", re.ASCII)


def is_name(webhook: str) -> bool:
    """Tell whether a webhook is given by a name, and not by its address."""
    return bool(_NAME.fullmatch(webhook))


def check_address(address: str) -> str:
    """Return the address if it is a well-formed one. No message repeats it, since many hold a key."""
    try:
        parts = urlsplit(address)
        is_whole = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_whole = False
    if not is_whole or not re.fullmatch(r"[!-\[\]-~]+", address):
        raise UsageError(
            "A webhook's address begins with https:// or http://, and is ASCII without blanks; correct it."
        )
    if "@" in parts.netloc:
        raise UsageError(
            "A webhook's address cannot hold a user and password; use one with a key in its path or query."
        )
    return address


@dataclass(frozen=True)
class Addresses:
    """The addresses that were allowed, some of them under a name."""

    named: dict[str, str]
    allowed: list[str]
    """One that ends in a slash admits all below it."""

    @classmethod
    def of(cls, entries: Iterable[str]) -> Addresses:
        """Read entries that are each ADDRESS or NAME=ADDRESS."""
        named = {}
        allowed = []
        for entry in entries:
            name, _, address = entry.partition("=")
            if is_name(name) and address:
                named[name] = check_address(address)
            else:
                allowed.append(check_address(entry))
        return cls(named, allowed)

    def resolve(self, webhook: str, is_confined: bool) -> str:
        """Return a webhook's address, if it is allowed.

        A program that is neither confined nor given a list may post anywhere, as it may write any file.
        """
        if is_name(webhook):
            if webhook not in self.named:
                raise ForbiddenError(
                    f"No address has the name {webhook}; give it with --allow-webhook {webhook}=ADDRESS."
                )
            return self.named[webhook]
        is_free = not (is_confined or self.named or self.allowed)
        if not (is_free or webhook in self.named.values() or any(_admits(one, webhook) for one in self.allowed)):
            raise ForbiddenError("Jobs may not post to that address; use one that was named with --allow-webhook.")
        return check_address(webhook)


def _admits(allowed: str, address: str) -> bool:
    if not allowed.endswith("/"):
        return address == allowed
    return address.startswith(allowed) and ".." not in unquote(unquote(address.partition("?")[0]))
