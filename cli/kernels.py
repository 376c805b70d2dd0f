"""The command `compile`."""

from __future__ import annotations

from typing import Annotated

import typer

from graphdb.cli.common import DEFAULT_DB, Db, TerminalMonitor


def compile(
    force: Annotated[bool, typer.Option("--force", help="Check every kernel, even if all seem compiled.")] = False,
    db: Db = DEFAULT_DB,
) -> None:
    """Compile every kernel now, so that no first run waits for it. No database is opened.

    Example: `graphdb compile`
    """
    from graphdb.precompile.ahead import compile_kernels

    monitor = TerminalMonitor()
    try:
        worked = compile_kernels(monitor, force)
    finally:
        monitor.clear()
    print("The kernels are compiled." if worked else "The kernels are already compiled.")
