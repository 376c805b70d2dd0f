"""On a simulated Windows, every way in says which systems are supported, and leaves no file behind."""

import subprocess
import sys

import pytest

SENTENCE = "graphdb supports Linux and macOS; on Windows, run it inside WSL."
# The libraries load first, or they would look for the real Windows modules.
AS_ON_WINDOWS = """
import os, signal, sys
import duckdb, httpx, numpy, pyarrow, pydantic, typer

sys.platform = "win32"
sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios"]))
for name in ("fchown", "fork", "geteuid", "getuid", "killpg", "nice", "sched_getaffinity", "setpriority"):
    vars(os).pop(name, None)
del signal.SIGKILL, signal.SIGHUP
"""


def on_windows(folder, code, *arguments):
    command = [sys.executable, "-P", "-c", AS_ON_WINDOWS + code, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert not list(folder.iterdir())
    return done


@pytest.mark.parametrize("call", ["connect('new.duckdb')", "restore('copy.duckdb', 'new.duckdb')"])
def test_the_library_names_the_supported_systems(tmp_path, call):
    code = f"import graphdb\ntry:\n    graphdb.{call}\nexcept graphdb.GraphDBError as error:\n    print(error)"
    done = on_windows(tmp_path, code)
    assert (done.stdout, done.stderr) == (f"{SENTENCE}\n", "")


@pytest.mark.parametrize("command", ["demo", "compile", "tokens add analyst"])
def test_the_commands_name_the_supported_systems(tmp_path, command):
    done = on_windows(tmp_path, "from graphdb.cli.main import main\nmain()", *command.split())
    assert (done.returncode, done.stderr) == (1, f"Error: {SENTENCE}\n")


def test_the_client_of_a_server_can_be_imported(tmp_path):
    done = on_windows(tmp_path, "import graphdb.remote.database, graphdb.remote.uploads")
    assert (done.returncode, done.stderr) == (0, "")
