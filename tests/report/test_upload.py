"""The console's Store does what its Check showed, or refuses."""

import os
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from browsing import press, sign_in
from helpers import edges_of, load
from serving import wait_for

pytestmark = pytest.mark.slow


def choose(page, server, path, graph, mode=""):
    sign_in(page, server, "upload")
    page.get_by_label("file", exact=True).set_input_files(path)
    expect(page.get_by_text("Its first rows")).to_be_visible()
    page.get_by_role("combobox", name="graph", exact=True).fill(graph)
    set_mode(page, mode)


def set_mode(page, mode):
    page.get_by_role("combobox", name="if the graph exists").select_option(mode)


def store_button(page):
    return page.get_by_role("button", name="Store")


def check(page):
    """Press Check, wait for its answer, and return the id of the upload that it read."""
    with page.expect_response("**/v1/ingest") as answer:
        press(page, "Check")
    expect(store_button(page)).to_be_visible()
    return answer.value.request.post_data_json["sources"][0]


def store(page, graph):
    store_button(page).click()
    expect(page.get_by_role("link", name=f"Open {graph}")).to_be_visible()


def mend(path, text):
    later = path.stat().st_mtime + 10
    path.write_text(text)
    os.utime(path, (later, later))


def test_an_answer_is_dropped_if_the_form_has_changed_meanwhile(page, server, write):
    load(server.db, "a,b", graph="switched")
    choose(page, server, write("source,target / x,y"), "switched", "append")
    held = []
    page.route("**/v1/ingest", lambda route: held.append(route), times=1)
    press(page, "Check")
    wait_for(lambda: page.title() and held)  # a call to the page lets Playwright deliver its events
    set_mode(page, "replace")
    held[0].continue_()
    expect(page.get_by_role("progressbar")).to_have_count(0)
    expect(page.get_by_text("press Check again")).to_be_visible()
    expect(store_button(page)).to_have_count(0)
    check(page)
    expect(store_button(page)).to_have_text("Store and replace")
    assert edges_of(server.db, "switched") == [("a", "b")]


def test_a_graph_that_a_colleague_loads_after_the_check_stays(page, server, write):
    choose(page, server, write("source,target / x,y"), "taken", "replace")
    check(page)
    load(server.db, "a,b", graph="taken")
    press(page, "Store")
    expect(page.get_by_role("alert")).to_contain_text("has changed since it was checked")
    assert edges_of(server.db, "taken") == [("a", "b")]
    check(page)
    expect(page.locator(".caution")).to_contain_text("Replaced the graph taken")
    store(page, "taken")
    assert edges_of(server.db, "taken") == [("x", "y")]


def test_a_file_that_is_mended_on_disk_is_asked_for_again(page, server, write):
    path = write("source,target / old,row")
    choose(page, server, path, "mended")
    check(page)
    mend(path, "source,target\nnew,row\n")
    press(page, "Check")
    expect(page.get_by_role("alert")).to_have_text(
        "edges.csv has changed or moved since you chose it; choose it again."
    )
    expect(store_button(page)).to_have_count(0)
    page.get_by_label("file", exact=True).set_input_files(path)
    check(page)
    store(page, "mended")
    assert edges_of(server.db, "mended") == [("new", "row")]


def test_a_mended_file_that_is_chosen_again_is_read_again(page, server, write):
    path = write("source,target / old,row")
    choose(page, server, path, "again")
    check(page)
    mend(path, "source,target\nnew,row\n")
    # As the browser's own dialog does it, which fires no change event for the same path.
    browser = page.context.new_cdp_session(page)
    field = browser.send("Runtime.evaluate", {"expression": "document.querySelector('[type=file]')"})["result"]
    browser.send("DOM.setFileInputFiles", {"files": [str(path)], "objectId": field["objectId"]})
    expect(page.get_by_role("cell", name="new")).to_be_visible()
    expect(store_button(page)).to_have_count(0)
    check(page)
    store(page, "again")
    assert edges_of(server.db, "again") == [("new", "row")]


def test_store_sends_no_file_in_place_of_one_that_has_expired(page, server, write):
    choose(page, server, write("source,target / x,y"), "expired")
    server.http("DELETE", f"/v1/uploads/{check(page)}")
    press(page, "Store")
    expect(page.get_by_role("alert")).to_contain_text("nothing was stored; press Check again")
    assert "expired" not in [row[0] for row in server.db.graphs()]
    check(page)
    store(page, "expired")


def test_the_server_keeps_only_the_last_upload_and_none_once_the_page_is_left(page, server, write):
    def uploads():
        found = Path(f"{server.path}.scratch").rglob("*")
        return {path.name for path in found if re.fullmatch("[0-9a-f]{32}", path.name)}

    earlier = uploads()
    choose(page, server, write("source,target / x,y"), "piled")
    for _ in range(3):
        last = check(page)
    assert wait_for(lambda: uploads() - earlier == {last})
    page.get_by_role("link", name="SQL", exact=True).click()
    assert wait_for(lambda: uploads() == earlier)
