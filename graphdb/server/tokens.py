"""Tokens, kept as hashes in a file beside the database, where SQL cannot reach them."""

from __future__ import annotations

import hashlib
import json
import os
import secrets
from pathlib import Path
from typing import Any

from graphdb.errors import GraphDBError, NotFoundError, UsageError, suggest

ROLES = ("read", "write")


def write_privately(path: Path, content: Any) -> None:
    """Replace a JSON file whole, with one that only its owner can read."""
    partial = path.with_name(f"{path.name}.{secrets.token_hex(4)}")
    try:
        with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            json.dump(content, file, indent=1)
        partial.replace(path)
    except OSError as error:
        raise GraphDBError(
            f"Cannot write {path} ({error.strerror}); check the folder's permissions and the disk."
        ) from None


def new_token() -> str:
    return "gdb_" + secrets.token_urlsafe(32)


def digest(token: str) -> str:
    # A token has 256 random bits, so a slow hash would add nothing.
    return hashlib.sha256(token.encode()).hexdigest()


class Tokens:
    """Read anew for each use, so that a revoked token stops at once."""

    def __init__(self, database: str) -> None:
        if "://" in database:
            raise UsageError("Tokens are kept on the server's machine; run this there, with --db naming the file.")
        self.path = Path(os.path.realpath(database) + ".tokens")

    def all(self) -> dict[str, dict[str, str]]:
        try:
            return dict(json.loads(self.path.read_text()))
        except FileNotFoundError:
            return {}
        except (OSError, ValueError):
            raise GraphDBError(
                f"Cannot read {self.path}; run this as the database's owner, or delete a damaged file."
            ) from None

    def add(self, name: str, role: str) -> str:
        known, token = self.all(), new_token()
        if role not in ROLES:
            raise UsageError(f"There is no role {role!r}; {suggest(role, ROLES)}")
        if name in known:
            raise GraphDBError(f"The token {name} exists; revoke it first, or choose another name.")
        write_privately(self.path, known | {name: {"role": role, "sha256": digest(token)}})
        return token

    def revoke(self, name: str) -> None:
        known = self.all()
        if known.pop(name, None) is None:
            raise NotFoundError(f"There is no token {name!r}; {suggest(name, known)}")
        write_privately(self.path, known)

    def role_of(self, token: str) -> str | None:
        return next(
            (one["role"] for one in self.all().values() if secrets.compare_digest(one["sha256"], digest(token))), None
        )
