"""Reads the files that users write by hand: SQL scripts and job definitions."""

from __future__ import annotations

from pathlib import Path


def read_script(path: Path) -> str:
    """Return a file's text, read as UTF-8, or as UTF-16 if it has the byte order mark that Windows tools write."""
    content = path.read_bytes()
    return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
