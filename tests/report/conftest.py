"""Headless Chromium, and a real server for it."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from browsing import SLY
from serving import Server

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
QUIET += ["--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup"]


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
        running.visited = [running.url]
        yield running


@pytest.fixture
def page(browser, server):
    """Fails the test on any script error, dialog, or request to another place. A refusal's status is no error."""
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    faults = []
    page.set_default_timeout(60_000)
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on(
        "console", lambda line: line.type == "error" and "status of 4" not in line.text and faults.append(line.text)
    )
    page.on(
        "request",
        lambda one: one.url.startswith((*server.visited, "file:", "blob:", "data:")) or faults.append(one.url),
    )
    yield page
    page.close()
    assert not faults
