"""The interactive SQL shell."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import WordCompleter
from prompt_toolkit.history import FileHistory, History, InMemoryHistory

from graphdb.api.declaration import COMMON_OPTIONS
from graphdb.api.manual import help_text
from graphdb.api.registry import all_procedures, find_procedure
from graphdb.cli.common import TerminalMonitor, say
from graphdb.cli.output import Format, show_cursor, show_result
from graphdb.errors import GraphDBError, UsageError, suggest

if TYPE_CHECKING:
    from graphdb import Database

GREETING = "End a statement with a semicolon. Tab completes. Also: .graphs .tables .procedures [NAME] .runs .quit"
_KEYWORDS = "SELECT FROM WHERE GROUP ORDER LIMIT JOIN USING CALL CREATE TABLE DESC WITH QUALIFY DISTINCT DESCRIBE"


def run_shell(db: Database, kind: Format) -> None:
    """Read statements and dot commands from the terminal and run them, until the user quits."""
    say(GREETING)
    completer = WordCompleter(lambda: completions(db), ignore_case=True)
    prompt: PromptSession[str] = PromptSession(history=_history(), completer=completer, complete_while_typing=False)
    pending = ""
    while True:
        monitor = TerminalMonitor()
        try:
            line = prompt.prompt("     ... " if pending else "graphdb> ")
            if not pending and line.strip().rstrip(";") in (".quit", ".exit", "quit", "exit"):
                return
            if not pending and line.lstrip().startswith((".", "\\")):
                _dot_command(db, *line.rstrip("; ").split())
            elif is_complete(pending := f"{pending}\n{line}".strip()):
                script = pending
                pending = ""
                with db.stream(script, monitor=monitor) as cursor:
                    monitor.make_way_for_rows()
                    show_cursor(cursor, kind)
        except EOFError:
            return
        except KeyboardInterrupt:
            pending = ""
            say("Interrupted.")
        except GraphDBError as error:
            say(f"Error: {error}")
        finally:
            monitor.clear()


def is_complete(text: str) -> bool:
    """Tell whether the text ends with a semicolon outside any string or comment."""
    from graphdb.sql_frontend.scan import split_script

    statements = split_script(f"{text}\nx")
    return bool(statements and len(statements) > 1 and len(statements[-1].tokens) == 1)


def completions(db: Database) -> list[str]:
    """Return the words that Tab offers: keywords, procedures and their arguments, graphs, tables and columns."""
    query = """SELECT unnest([table_name, column_name]) FROM duckdb_columns() WHERE NOT internal
               UNION SELECT graph FROM graphdb_graphs"""
    try:
        stored = [name for (name,) in db.sql(query)]
    except GraphDBError:  # inside a failed transaction
        stored = []
    arguments = [name for one in all_procedures().values() for name in one.parameters]
    return sorted({*_KEYWORDS.split(), *all_procedures(), *arguments, *COMMON_OPTIONS, *stored})


def _dot_command(db: Database, command: str, name: str | None = None, *_: str) -> None:
    commands = {
        ".graphs": lambda: show_result(db.graphs(name)),
        ".tables": lambda: show_result(db.sql("SHOW TABLES")),
        ".procedures": lambda: print(help_text(find_procedure(name)) if name else ", ".join(all_procedures())),
        ".runs": lambda: show_result(db.runs(name)),
        ".help": lambda: say(GREETING),
    }
    if command not in commands:
        raise UsageError(f"There is no command {command}; {suggest(command, commands)}")
    commands[command]()


def _history() -> History:
    path = Path(os.environ.get("GRAPHDB_HISTORY") or Path.home() / ".graphdb_history")
    try:
        path.touch(mode=0o600)
    except OSError:
        return InMemoryHistory()
    return FileHistory(path)
