"""The console's pages, a report and a drawing, in Chromium."""

import io
import re
from urllib.parse import quote

import networkx as nx
import openpyxl
import pytest
from playwright.sync_api import expect

from browsing import SLY, arrows, cells, downloaded, places, press, settled, sign_in
from helpers import needs_graph_tool

pytestmark = pytest.mark.slow


@needs_graph_tool
def test_from_a_file_to_its_chart(page, server, write):
    sign_in(page, server, token="wrong")
    expect(page.get_by_role("alert")).to_contain_text("needs a valid token")
    sign_in(page, server)
    page.get_by_role("link", name="Upload", exact=True).click()
    page.get_by_label("file", exact=True).set_input_files(write("a,b", "first.csv"))
    page.get_by_label("file", exact=True).set_input_files(
        write(f"source,target / {SLY},a / {SLY},b / {SLY},c", "star.csv")
    )
    press(page, "Check")
    expect(page.locator("pre")).to_contain_text("would hold 4 nodes")
    assert "star" not in [row[0] for row in server.db.graphs()]
    press(page, "Store")
    expect(page.get_by_role("link", name="Open star")).to_be_visible()
    page.get_by_role("link", name="Procedures").click()
    page.get_by_role("link", name="pagerank", exact=True).click()
    page.get_by_role("combobox", name="graph", exact=True).select_option("star")
    page.get_by_label("damping").fill("7")
    press(page, "Run and save")
    expect(page.get_by_role("alert")).to_contain_text("damping")
    page.get_by_label("damping").fill("0.5")
    press(page, "Run and save")
    expect(page.locator("tbody tr").first).to_contain_text(f"{SLY}0.41666")  # 5/12 by hand
    page.get_by_role("link", name="See the charts").click()
    expect(page.locator("main")).to_have_attribute("data-drawn", "4")
    expect(page.locator(".ytick", has_text=SLY)).to_have_count(1)


def test_sql_is_completed_paged_and_downloaded(page, server):
    sign_in(page, server, "sql")
    page.get_by_role("textbox", name="SQL").press_sequentially("FROM sly_deg")
    page.keyboard.press("Tab")
    page.keyboard.press("Control+Enter")
    expect(page.get_by_role("cell", name=SLY)).to_be_visible()
    page.get_by_role("textbox", name="SQL").fill("SELECT range + 9007199254740993 AS n, '=1' AS text FROM range(120)")
    press(page, "Run")
    expect(page.get_by_role("status")).to_have_text("Rows 1 to 50 of 120")
    expect(page.locator("td").first).to_have_text("9,007,199,254,740,993")
    press(page, "Next")
    expect(page.locator("td").first).to_have_text("9,007,199,254,741,043")
    assert downloaded(page, "Download CSV").count(b",'=1") == 120
    page.get_by_role("textbox", name="SQL").fill(
        "CREATE TABLE IF NOT EXISTS once (n INT); INSERT INTO once VALUES (1) RETURNING 7 AS n"
    )
    press(page, "Run")
    expect(page.get_by_role("status")).to_have_text("Rows 1 to 1 of 1")
    expect(page.get_by_role("button", name="Download CSV")).to_have_count(0)
    page.reload()
    expect(page.get_by_text("may write, so it has not run")).to_be_visible()
    assert len(server.db.sql("FROM once")) == 1


def test_a_run_is_watched_and_cancelled(page, server):
    sign_in(page, server, "procedures/influence")
    page.get_by_role("combobox", name="graph", exact=True).select_option("sly")
    page.get_by_label("runs").fill("1000000000")
    page.get_by_label("beta").fill("0.5")
    press(page, "Run and save")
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


@needs_graph_tool
def test_a_report_shows_names_as_text_and_saves_its_charts(page, server, tmp_path):
    server.db.report("sly", tmp_path / "sly.html")
    page.goto((tmp_path / "sly.html").as_uri())
    expect(page.locator("main")).to_have_attribute("data-drawn", "4")
    expect(page.locator(".ytick", has_text=SLY)).to_have_count(1)
    expect(page.locator(".annotation", has_text=SLY)).to_have_count(1)
    assert downloaded(page, "Save SVG").startswith(b"<svg")
    assert downloaded(page, "Save PNG").startswith(b"\x89PNG")
    assert page.pdf().startswith(b"%PDF")


def test_the_server_sorts_and_filters_and_the_address_keeps_it(page, server):
    server.db.sql(
        """CREATE TABLE many AS SELECT range AS n, range * 100.5::DOUBLE AS amount, 'Row ' || range AS "it's" FROM range(20000)
           UNION ALL VALUES (-1, 'nan'::DOUBLE, NULL)"""
    )
    sign_in(page, server, "tables/many")
    press(page, "Sort by n")
    expect(page.locator("td").first).to_have_text("19,999")
    page.get_by_label("Filter it's").fill("ROW 12")
    page.keyboard.press("Enter")
    page.get_by_label("Filter amount").fill("< 12,100")
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_have_text("Rows 1 to 2 of 2")
    page.reload()
    settled(page)
    assert cells(page) == [["120", "12,060.00", "Row 120"], ["12", "1,206.00", "Row 12"]]
    sheet = openpyxl.load_workbook(io.BytesIO(downloaded(page, "Download xlsx"))).active
    assert [*sheet.values] == [("n", "amount", "it's"), (120, 12060, "Row 120"), (12, 1206, "Row 12")]
    page.goto(f"{server.url}/#tables/many?sort=1")
    expect(page.locator("td").first).to_have_text("-1")
    assert cells(page)[0] == ["-1", "NaN", "NULL"]


@pytest.mark.parametrize(
    "address",
    [
        "sql?q=" + quote("DELETE FROM sly_edges"),
        "sql?q=" + quote("SELECT nextval('graphdb_run_ids')"),
        "explore/sly?query=" + quote("DELETE FROM sly_edges RETURNING *"),
        "explore/sly?query=" + quote("CALL kcore('sly')"),
        "tables/" + quote('sly_edges"); DELETE FROM sly_edges; --'),
        "procedures/kcore?graph=sly",
    ],
)
def test_no_address_writes(page, server, address):
    def state():
        return server.db.sql("SELECT count(*), (SELECT count(*) FROM graphdb_runs) FROM sly_edges").fetchone()

    before = state()
    sign_in(page, server, "graphs")
    expect(page.get_by_role("link", name="sly")).to_be_visible()
    with page.expect_response(re.compile("v1/outline")):
        page.goto(f"{server.url}/#{address}")
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")
    assert state() == before and ("nextval" not in address or "only read" in page.get_by_role("alert").inner_text())


def test_tables_go_by_what_they_show_and_an_old_result_is_marked(page, server, write):
    rows = "source,target,weight,day / a,b,0.1,2024-03-31 / a,b,0.2,2024-04-01 / a,c,5,2024-04-02"
    server.db.ingest(write(rows), graph="named", directed=True, time="day")
    server.db.run("degree", "named")
    server.db.ingest(
        write("node,name / a,Ørsted / b,Zinc / c,Łódź Steel / d,New", "names.csv"), graph="named", nodes=True
    )
    sign_in(page, server, "node/named/a")
    partners, records = (page.get_by_role("region", name=name) for name in ("Main partners", "Records"))
    expect(page.get_by_role("region", name="named_degree, out of date")).to_be_visible()
    press(partners, "Sort by partner")
    expect(partners.locator("td").first).to_have_text("Zinc b")
    partners.get_by_label("Filter paid").fill("0.30")
    partners.get_by_label("Filter partner").fill("zinc")
    records.get_by_label("Filter time").fill("> 2024-03")
    page.keyboard.press("Enter")
    expect(records.get_by_role("status")).to_have_text("Rows 1 to 2 of 2")
    expect(partners.get_by_role("status")).to_have_text("Rows 1 to 1 of 1")
    assert downloaded(page, "Download CSV").decode("utf-8-sig").split() == [
        "partner,received,paid,records,partner_name",
        "b,0.0,0.3,2,Zinc",
    ]
    page.get_by_role("searchbox").fill("lodz")
    expect(page.get_by_role("search").get_by_role("link", name="Łódź Steel")).to_be_visible()


def test_an_authors_records_name_the_co_authors(page, server, write):
    server.db.ingest(write("paper,author / p,Ames / p,Bell / q,Ames"), graph="long", members="author", group="paper")
    sign_in(page, server, "node/long/Bell")
    expect(page.get_by_role("region", name="Records").get_by_role("link")).to_have_text(["Ames", "Bell"])


def test_history_and_colours(page, server):
    sign_in(page, server, "sql")
    page.get_by_role("textbox", name="SQL").fill("FROM degree('sly') -- from")
    assert page.locator(".editor span").evaluate_all("all => all.map(one => one.className)") == [
        "keyword",
        "procedure",
        "string",
        "comment",
    ]
    press(page, "Run")
    page.get_by_role("link", name=SLY).click()
    expect(page.locator("h1")).to_have_text(SLY)
    page.get_by_role("link", name="SQL", exact=True).click()
    page.get_by_label("History").select_option(index=1)
    expect(page.get_by_role("textbox", name="SQL")).to_have_value("FROM degree('sly') -- from")


def test_a_form_asks_before_it_replaces_other_arguments(page, server):
    def damping():
        return server.db.sql("SELECT arguments ->> 'damping' FROM graphdb_runs ORDER BY run_id DESC").fetchone()[0]

    server.db.ingest([("a", "b")], graph="pair")
    server.db.run("pagerank", "pair", damping=0.5)
    sign_in(page, server, "procedures/pagerank?graph=pair")
    press(page, "Run and save")
    expect(page.get_by_role("alertdialog")).to_contain_text("is 0.85 now, and 0.5")
    press(page, "Keep it")
    assert damping() == "0.5"
    press(page, "Run and save")
    press(page, "Replace it")
    expect(page.get_by_role("link", name="pair_pagerank")).to_be_visible()
    assert damping() == "0.85"


def test_the_picture_moves_by_pointer_and_keyboard_and_saves(page, server):
    sign_in(page, server, f"explore/sly?node={quote(SLY, safe='')}")
    expect(page.get_by_role("status")).to_have_text("4 nodes and 4 edges")
    settled(page)
    assert SLY + " – a" in arrows(page) and page.locator(".picture text", has_text=SLY[:20]).count() == 1
    before = places(page)
    page.locator(".picture circle").nth(1).hover()
    page.mouse.down()
    page.mouse.move(600, 400)
    page.mouse.up()
    assert [old != new for old, new in zip(before, places(page), strict=True)] == [False, True, False, False]
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("n")
    expect(page.locator(".chosen b")).to_have_text(SLY)
    assert places(page)[0] == pytest.approx([before[0][0] + 60, before[0][1]], abs=0.2)
    assert downloaded(page, "Save PNG").startswith(b"\x89PNG") and b"&lt;script&gt;" in downloaded(page, "Save SVG")
    saved = nx.read_gexf(io.BytesIO(downloaded(page, "Save GEXF")))
    assert {*map(frozenset, saved.edges)} == {*map(frozenset, server.db.to_networkx("sly").edges)}


def test_a_large_picture_is_cut_and_says_so(page, server):
    query = "SELECT 'a' || range AS source, 'b' || range AS target, range AS weight FROM range(1100)"
    sign_in(page, server, f"explore?query={quote(query)}")
    expect(page.get_by_text("the lightest 100 edges are left out")).to_be_visible()
    expect(page.get_by_role("status").first).to_have_text("2,000 nodes and 1,000 edges")
    assert "a100 – b100: 100.00" in [one.replace("→", "–") for one in arrows(page)]


def test_a_result_is_drawn_in_a_notebooks_frame(page, server):
    nodes = server.db.sql("SELECT node, upper(node) AS name, score, 'hidden' AS secret FROM sly_degree")
    drawing = server.db.sql("FROM sly_edges").draw(nodes, size="score", directed=False)
    page.set_content(drawing._repr_html_())
    frame = page.frame_locator("iframe")
    expect(frame.locator(".legend")).to_contain_text("Size: score")
    assert "A – B" in arrows(frame) and f"{SLY.upper()} – C" in arrows(frame) and '"secret"' not in drawing.html
