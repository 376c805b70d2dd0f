"""The console and a report in headless Chromium, against a real server."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from helpers import needs_graph_tool
from serving import Server

pytestmark = needs_graph_tool
SLY = "<script>alert(1)</script><b>x&amp;"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Chromium is missing, so no page is tested")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("console")) as running:
        running.db.ingest([(SLY, "a"), (SLY, "b"), ("a", "b"), (SLY, "c")], graph="sly")
        running.db.run("degree", "sly")
        yield running


@pytest.fixture
def page(browser, server):
    """Fails the test on any script error, dialog, or request to another place. A refusal's status is no error."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 800}), []
    page.set_default_timeout(90_000)
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on(
        "console", lambda line: line.type == "error" and "status of 4" not in line.text and faults.append(line.text)
    )
    page.on(
        "request", lambda one: one.url.startswith((server.url, "file:", "blob:", "data:")) or faults.append(one.url)
    )
    yield page
    page.close()
    assert not faults


def sign_in(page, server, place="", token=None):
    page.goto(f"{server.url}/#{place}")
    page.get_by_label("Token").fill(token or server.token)
    page.keyboard.press("Enter")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def downloaded(page, name):
    with page.expect_download() as waiting:
        press(page, name)
    return waiting.value.path().read_bytes()


def test_from_a_file_to_its_chart(page, server, write):
    sign_in(page, server, token="wrong")
    expect(page.get_by_role("alert")).to_contain_text("needs a valid token")
    sign_in(page, server)
    page.get_by_role("link", name="Upload").click()
    page.get_by_label("file").set_input_files(write("a,b", "first.csv"))
    page.get_by_label("file").set_input_files(write(f"source,target / {SLY},a / {SLY},b / {SLY},c", "star.csv"))
    press(page, "Check")
    expect(page.locator("pre")).to_contain_text("would hold 4 nodes")
    assert "star" not in [row[0] for row in server.db.graphs()]
    press(page, "Store")
    expect(page.get_by_role("link", name="Open star")).to_be_visible()
    page.get_by_role("link", name="Procedures").click()
    page.get_by_role("link", name="pagerank", exact=True).click()
    page.get_by_label("graph", exact=True).fill("star")
    page.get_by_label("damping").fill("7")
    press(page, "Run")
    expect(page.get_by_role("alert")).to_contain_text("damping")
    page.get_by_label("damping").fill("0.5")
    press(page, "Run")
    expect(page.locator("tbody tr").first).to_contain_text(f"{SLY}0.41666")  # 5/12 by hand
    page.get_by_role("link", name="See the charts").click()
    expect(page.locator("main")).to_have_attribute("data-drawn", "4")
    expect(page.locator(".ytick", has_text=SLY)).to_have_count(1)


def test_sql_is_completed_paged_and_downloaded(page, server):
    sign_in(page, server, "sql")
    page.get_by_label("SQL").press_sequentially("FROM sly_deg")
    page.keyboard.press("Tab")
    page.keyboard.press("Control+Enter")
    expect(page.get_by_role("cell", name=SLY)).to_be_visible()
    page.get_by_label("SQL").fill("SELECT range + 9007199254740993 AS n, '=1' AS text FROM range(120)")
    press(page, "Run")
    expect(page.get_by_role("status")).to_have_text("Rows 1 to 50 of 120")
    expect(page.locator("td").first).to_have_text("9007199254740993")
    press(page, "Next")
    expect(page.locator("td").first).to_have_text("9007199254741043")
    assert downloaded(page, "Download CSV").count(b",'=1") == 120
    page.get_by_label("SQL").fill(
        "CREATE TABLE IF NOT EXISTS once (n INT); INSERT INTO once VALUES (1) RETURNING 7 AS n"
    )
    press(page, "Run")
    expect(page.get_by_role("status")).to_have_text("Rows 1 to 1 of 1")
    press(page, "Download CSV")
    expect(page.get_by_role("alert")).to_contain_text("must change nothing")
    assert len(server.db.sql("FROM once")) == 1


def test_a_run_is_watched_and_cancelled(page, server):
    sign_in(page, server, "procedures/influence")
    page.get_by_label("graph", exact=True).fill("sly")
    page.get_by_label("runs").fill("1000000000")
    page.get_by_label("beta").fill("0.5")
    press(page, "Run")
    expect(page.locator("progress[value]")).to_be_visible()
    press(page, "Cancel")
    expect(page.get_by_text("Cancelled. Nothing was saved.")).to_be_visible()
    assert server.db.runs(limit=1).dicts()[0]["status"] == "cancelled"


def test_a_job_shows_its_history(page, server):
    sign_in(page, server, "jobs")
    expect(page.get_by_text("There are no jobs yet")).to_be_visible()
    server.db.jobs.add("broken", "@monthly", [{"sql": "FROM nowhere"}], retries=0)
    page.reload()
    page.get_by_role("link", name="broken").click()
    press(page, "Run now")
    expect(page.locator("tbody")).to_contain_text("nowhere")


def test_a_report_shows_names_as_text_and_saves_its_charts(page, server, tmp_path):
    server.db.report("sly", tmp_path / "sly.html")
    page.goto((tmp_path / "sly.html").as_uri())
    expect(page.locator("main")).to_have_attribute("data-drawn", "4")
    expect(page.locator(".ytick", has_text=SLY)).to_have_count(1)
    expect(page.locator(".annotation", has_text=SLY)).to_have_count(1)
    assert downloaded(page, "Save SVG").startswith(b"<svg")
    assert downloaded(page, "Save PNG").startswith(b"\x89PNG")
