"""Runs the examples of the README, the docs and the commands' help, each page in a copy of the demo's database.

A `console` block shows, under each command, some of the lines that it prints. A `text` block directly after a `sql` or
`python` block shows all that this prints. In Python, a comment `# prints ...` shows one line.
"""

import calendar
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

import graphdb
from graphdb.api.manual import reference_pages
from graphdb.cli.main import app
from graphdb.cli.output import print_table
from helpers import needs_graph_tool

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
ENV = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
ENV = {name: value for name, value in ENV.items() if not name.startswith("GRAPHDB_") or name == "GRAPHDB_COMPILE"}
READY = {"graphdb serve": "Serving", "dask scheduler": "Scheduler at", "dask worker": "Registered to"}
CITATION = r"([A-Z][\w-]*[a-zü])(?: et al\.)?(?:'s)? \(?((?:19|20)\d\d)[);,. ]"
NOT_AUTHORS = {*calendar.month_name, "Excel", "From", "In", "Of"}
COMMANDS = typer.main.get_command(app).commands
BLOCK = re.compile(r"^```(console|sql|python|toml)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)


def shell(command, folder):
    done = subprocess.run(command, shell=True, cwd=folder, env=ENV, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stderr}"
    return done.stdout


@pytest.fixture
def run(tmp_path):
    """Runs a command in the test's folder. A server stays up until the test ends."""
    servers = []

    def start_or_run(command):
        ready = next((words for start, words in READY.items() if command.startswith(start)), None)
        if not ready:
            return shell(command, tmp_path)
        arguments = shlex.split(command.removesuffix("&"))
        servers.append(subprocess.Popen(arguments, cwd=tmp_path, env=ENV, stderr=subprocess.PIPE, text=True))
        return next(line for line in servers[-1].stderr if ready in line)

    yield start_or_run
    for server in reversed(servers):
        server.terminate()
        server.communicate(timeout=60)
        assert server.returncode == 0 or server.args[0] == "dask"


def blocks(page):
    """Return each example's language, its text, and the output block that follows it, or "" if there is none."""
    return BLOCK.findall(page.read_text())


def words_by_line(text):
    """Split text into lines of words, so that spacing does not matter."""
    return [line.split() for line in text.splitlines()]


def check_sql(text, shown, database):
    with graphdb.connect(database) as db:
        result = db.sql(text)
        assert len(result), text
        if shown:
            printed = io.StringIO()
            print_table(result.columns, result, printed)
            assert words_by_line(printed.getvalue()) == words_by_line(shown), text


def check_python(text, shown, folder):
    printed = shell(f"{shlex.quote(sys.executable)} -c {shlex.quote(text)}", folder)
    for line in re.findall(r"  # prints (.*)", text):
        assert line in printed.splitlines(), text
    if shown:
        assert words_by_line(printed) == words_by_line(shown), text


def check_console(text, run):
    joined = re.sub(r"( \\)?\n> ", " ", text)
    for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", joined, flags=re.MULTILINE):
        printed = words_by_line(run(command))
        for line in words_by_line(shown):
            assert line in printed, command


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert "FROM graph_stats" in shell("graphdb demo", folder)
    return folder / "graphdb.duckdb"


def as_case(page):
    """The reference runs in this process. The other pages start a process for each command, which is slow."""
    marks = () if page.parent.name == "procedures" else pytest.mark.slow
    return pytest.param(page, id=page.name, marks=marks)


@needs_graph_tool
@pytest.mark.parametrize("page", [as_case(page) for page in PAGES if blocks(page)])
def test_examples_run_and_print_what_the_page_shows(page, demo, tmp_path, run):
    shutil.copy(demo, tmp_path)
    (tmp_path / "sql").symlink_to(ROOT / "sql")
    for language, text, shown in blocks(page):
        if language == "sql":
            check_sql(text, shown, tmp_path / demo.name)
        elif language == "toml":
            if name := re.match(r"# (\S+)\n", text):
                (tmp_path / name[1]).write_text(text)
            assert tomllib.loads(text)
        elif language == "python":
            check_python(text, shown, tmp_path)
        else:
            check_console(text, run)


@pytest.mark.slow
@needs_graph_tool
@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_is_documented_with_an_example_that_runs(name, demo, tmp_path, run):
    assert all(parameter.help for parameter in COMMANDS[name].params)
    assert any(f"graphdb {name}" in page.read_text() for page in PAGES)
    shutil.copy(demo, tmp_path)
    example = re.search(r"Example: `(.*)`", COMMANDS[name].help)[1]
    assert run(example.replace("demo.duckdb", demo.name))


def test_the_reference_page_is_current():
    docs = ROOT / "docs"
    written = [docs / "procedures.md", *docs.glob("procedures/*.md")]
    assert {str(page.relative_to(docs)): page.read_text() for page in written} == reference_pages(), "run `make docs`"


def test_the_screens_find_in_amlsim_what_the_page_says(db, data):
    page = ROOT / "docs/investigating.md"
    db.ingest(
        data / "temporal/amlsim-transactions.csv.gz",
        graph="bank",
        directed=True,
        weight="value",
        time="time",
        time_format="days",
        time_origin="2017-01-01",
        every="month",
    )
    db.sql(
        "CREATE TABLE planted AS SELECT nodeid::VARCHAR AS node FROM read_csv(?) WHERE isFraud = 1",
        [str(data / "temporal/amlsim-accounts.csv.gz")],
    )
    for _, text, _ in blocks(page):
        for statement in re.findall(r"(?ms)^(?:CALL|CREATE VIEW) .*?;", text):
            db.sql(statement)
    found = [
        f"| {screen} | {flagged} | {hits} | {share:.2f} |" for screen, flagged, hits, share in db.sql("FROM scores")
    ]
    assert "| --- |\n" + "\n".join(found) + "\n\n" in page.read_text()


def test_as_many_accounts_are_planted_as_the_page_says(db):
    prose = " ".join((ROOT / "docs/investigating.md").read_text().split())
    db.generate("payments", rings=10, mules=10, graph="bank")
    accounts = dict(db.sql("SELECT planted, count(*) FROM bank_nodes GROUP BY planted").fetchall())
    assert f"{accounts['mule']} mules" in prose
    assert f"{accounts['ring']} accounts in rings" in prose


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_cited_work_is_among_the_references(page):
    entries = (ROOT / "docs/references.md").read_text().splitlines()
    prose = " ".join(re.sub(r"(?ms)^```.*?^```", "", page.read_text()).split())
    for author, year in re.findall(CITATION, prose):
        assert author in NOT_AUTHORS or any(author in entry and year in entry for entry in entries), (author, year)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    index = ROOT / "docs/procedures.md" if page.parent.name == "procedures" else PAGES[0]
    assert page == index or f"({page.relative_to(index.parent)})" in index.read_text()
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = (page.parent / file if file else page).read_text(errors="replace")
        headings = {
            re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", target)
        }
        assert not anchor or anchor in headings
