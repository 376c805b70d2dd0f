"""The commands, and how failures reach the user."""

from __future__ import annotations

import atexit
import codecs
import gc
import io
import os
import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import graphdb
from graphdb.cli import catalog, data, demo, jobs, kernels, query, service
from graphdb.errors import GraphDBError, UsageError
from graphdb.runtime.platforms import require_supported_platform
from graphdb.runtime.spelling import Spelling, spelled_as

_NUMBERS = {"int_parsing": "a whole number", "float_parsing": "a number"}


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Run the command, and reword the error for a bad number.

        typer words it as pydantic does, which speaks of parsing strings.
        """
        try:
            return super().invoke(ctx)
        except typer.BadParameter as error:
            for mistake in getattr(error.__cause__, "errors", list)():
                if error.param and (wanted := _NUMBERS.get(mistake["type"])):
                    raise UsageError(f"{error.param.opts[0]} must be {wanted}, not {mistake['input']!r}.") from None
            raise


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)

app.command()(data.ingest)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True}, add_help_option=False)(
    query.run
)
for command in (query.sql, catalog.graphs, catalog.procedures, catalog.runs, catalog.drop):
    app.command()(command)
for other in (data.recut, data.export, data.report, data.generate, demo.demo, service.serve, service.backup):
    app.command()(other)
app.command()(service.restore)
app.command()(kernels.compile)
app.add_typer(jobs.jobs, name="jobs")
app.add_typer(service.tokens, name="tokens")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"graphdb {graphdb.__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Graph analytics on DuckDB: load networks, run procedures, and query the results with SQL.

    Start with `graphdb demo`.
    """


def _use_utf8_in_place_of_ascii() -> None:
    """Read and write UTF-8 where the locale says ASCII.

    Such a locale is nearly always one that nobody has set, as under cron.
    """
    for stream in (sys.stdin, sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name == "ascii":
            stream.reconfigure(encoding="utf-8", errors=stream.errors)
    if sys.getfilesystemencoding() == "ascii":
        sys.argv[1:] = [os.fsencode(word).decode("utf-8", "surrogateescape") for word in sys.argv[1:]]


def _run() -> None:
    """Run the command, and turn failures of encoding or of the system into errors for the user."""
    try:
        with spelled_as(Spelling.FLAG):
            try:
                app(prog_name="graphdb")
            finally:
                sys.stdout.flush()
    except UnicodeEncodeError as error:
        text = ascii(error.object[error.start : error.end])
        raise GraphDBError(
            f"The text {text} cannot be written as {error.encoding}; use a UTF-8 locale, such as LC_ALL=C.UTF-8."
        ) from None
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would flush it once more
        if isinstance(error, BrokenPipeError):
            raise SystemExit(1) from None
        place = f" at {error.filename}" if error.filename else ""
        raise GraphDBError(
            f"The system refused{place} ({error.strerror or error}); check the disk and your permissions."
        ) from None


def main() -> None:
    """Run the `graphdb` command, print any error as one sentence, and exit with the fitting status."""
    warnings.formatwarning = lambda message, *_, **__: f"{message}\n"
    _use_utf8_in_place_of_ascii()
    # Most of a command's objects are modules, and searching them for garbage took a sixth of its time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    status: object = 0
    try:
        require_supported_platform()
        _run()
    except GraphDBError as error:
        print(f"Error: {error}", file=sys.stderr)
        status = 2 if isinstance(error, UsageError) else 1
    except SystemExit as stop:
        status = stop.code
    if status == 130:  # Ctrl-C: the database is closed, but a kernel may still be running on another thread
        print("Interrupted.", file=sys.stderr, flush=True)
        os._exit(130)
    sys.exit(status)  # type: ignore[arg-type]
