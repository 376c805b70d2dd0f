"""Tokens, kept as hashes in a file beside the database, where SQL cannot reach them."""

from __future__ import annotations

import hashlib
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from graphdb.runtime.errors import GraphDBError, NotFoundError, UsageError, suggest

ROLES = ("read", "write")


class Holder(NamedTuple):
    """The name and the role under which a token was issued."""

    name: str
    role: str


def write_privately(path: Path, content: Any, owner_like: Path | None = None) -> None:
    """Replace a JSON file atomically with one that only its owner can read.

    When run as root, give it to the owner of `owner_like`.
    """
    partial = path.with_name(f"{path.name}.{secrets.token_hex(4)}")
    try:
        with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            if owner_like and os.geteuid() == 0:  # nobody else can give a file away
                os.fchown(file.fileno(), owner_like.stat().st_uid, owner_like.stat().st_gid)
            json.dump(content, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> GraphDBError:
    return GraphDBError(f"Cannot write {path} ({error.strerror}); check the folder's permissions and the disk.")


def new_token() -> str:
    """Return a new random token."""
    return "gdb_" + secrets.token_urlsafe(32)


def digest(token: str) -> str:
    """Return the hash under which a token is stored."""
    # A token has 256 random bits, so a slow hash would add nothing.
    return hashlib.sha256(token.encode()).hexdigest()


class Tokens:
    """The tokens of one database. Their file is read anew for each use, so that a revoked token stops at once."""

    def __init__(self, database: str) -> None:
        if "://" in database:
            raise UsageError("Tokens are kept on the server's machine; run this there, with --db naming the file.")
        self.database = Path(os.path.realpath(os.path.expanduser(database)))
        self.path = Path(f"{self.database}.tokens")

    def all(self) -> dict[str, dict[str, str]]:
        """Return the role and the hash of each token, by name."""
        try:
            return dict(json.loads(self.path.read_text()))
        except FileNotFoundError:
            return {}
        except (OSError, ValueError):
            raise GraphDBError(
                f"Cannot read {self.path}; run this as the database's owner, or delete a damaged file."
            ) from None

    def add(self, name: str, role: str) -> str:
        """Make a token, store its hash, and return the token itself."""
        if role not in ROLES:
            raise UsageError(f"There is no role {role!r}; {suggest(role, ROLES)}")
        token = new_token()
        with self._changing() as known:
            if name in known:
                raise GraphDBError(f"The token {name} exists; revoke it first, or choose another name.")
            known[name] = {"role": role, "sha256": digest(token)}
        return token

    def revoke(self, name: str) -> None:
        """Remove the token of this name."""
        with self._changing() as known:
            if known.pop(name, None) is None:
                raise NotFoundError(f"There is no token {name!r}; {suggest(name, known)}")

    @contextmanager
    def _changing(self) -> Iterator[dict[str, dict[str, str]]]:
        """Yield the tokens under a lock, and save them afterwards.

        The lock is on the folder, since the file is replaced.
        """
        import fcntl  # Windows has none, and every command imports this module

        with ExitStack() as locked:
            try:
                folder = os.open(self.path.parent, os.O_RDONLY)
                locked.callback(os.close, folder)
                fcntl.flock(folder, fcntl.LOCK_EX)
            except OSError as error:
                raise _unwritable(self.path, error) from None
            known = self.all()
            yield known
            owner_like = next(one for one in (self.path, self.database, self.path.parent) if one.exists())
            write_privately(self.path, known, owner_like)

    def holder_of(self, token: str) -> Holder | None:
        """Return the name and role of a token, or None if it is unknown."""
        for name, one in self.all().items():
            if secrets.compare_digest(one["sha256"], digest(token)):
                return Holder(name, one["role"])
        return None

    def role_of(self, token: str) -> str | None:
        """Return the role of a token, or None if it is unknown."""
        holder = self.holder_of(token)
        return holder.role if holder else None
