"""Three visits to the console, each from its start to its answer."""

import pytest
from playwright.sync_api import expect

from browsing import SLY, arrows, cells, find, places, press, settled, sign_in
from serving import Server

pytestmark = pytest.mark.slow

PAYMENTS = (
    "from,to,sum,day / P1,P2,1200.50,2024-01-05 / P2,P3,1000,2024-02-01 / P2,P4,100,2024-02-02 / P5,P1,70,2024-02-03"
    + "".join(f" / P3,Q{n},{n},2024-03-01" for n in range(1, 21))
)


def upload(page, path, graph, **choices):
    page.get_by_role("link", name="Upload", exact=True).click()
    page.get_by_label("file", exact=True).set_input_files(path)
    expect(page.get_by_text("Its first rows")).to_be_visible()
    page.get_by_role("combobox", name="graph", exact=True).fill(graph)
    for label, value in choices.items():
        page.get_by_role("combobox", name=label.replace("_", " "), exact=True).select_option(value)
    press(page, "Check")


def test_an_analyst_goes_from_an_upload_to_a_traced_account(page, server, write, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("empty"), "--workers", 1) as empty:
        server.visited.append(empty.url)
        sign_in(page, empty)
        expect(page.get_by_text("This database has no graph yet")).to_be_visible()
        roles = {"source": "from", "target": "to", "weight": "sum", "time": "day", "every": "month", "directed": "yes"}
        upload(page, write(PAYMENTS), "pay", **roles)
        press(page, "Store")
        page.get_by_role("link", name="Open pay").click()
        settled(page)
        upload(
            page,
            write(f"id,name,sector / P1,Müller GmbH,steel / P2,{SLY},bank", "names.csv"),
            "pay",
            it_holds="nodes",
            id="id",
        )
        press(page, "Store")
        expect(page.get_by_role("link", name="Open pay")).to_be_visible()

        find(page, "MULLER", "Müller GmbH")
        assert cells(page.get_by_role("region", name="Main partners")) == [
            [f"{SLY} P2", "0.00", "1,200.50", "1"],
            ["P5", "70.00", "0.00", "1"],
        ]
        assert len(cells(page.get_by_role("region", name="Records"))) == 2
        press(page, "Where did it go?")
        holders = page.get_by_role("region", name="Who holds it now")
        expect(holders).to_be_visible()
        assert cells(holders)[0] == ["P3", "790.00", "1,000.00"]  # 1,000 less the sum of 1 to 20
        assert f"Müller GmbH → {SLY}: 1,200.50" in arrows(page)

        find(page, "p3", "P3")
        press(page, "Explore")
        expect(page.get_by_text("Added 12 partners of P3, the heaviest first; 9 more are not shown.")).to_be_visible()
        assert "P3 → Q20: 20.00" in arrows(page) and "P3 → Q9: 9.00" not in arrows(page)
        before = places(page)
        page.get_by_role("slider").fill("2")
        assert arrows(page) == [f"{SLY} → P3: 1,000.00"] and places(page) == before
        page.get_by_role("application").press("n")
        press(page, "Expand")
        expect(page.get_by_text("all of its partners are shown")).to_be_visible()
        page.get_by_label("Colour by").select_option(label="sector")
        expect(page.locator(".legend")).to_contain_text("bank")
        page.reload()
        expect(page.get_by_role("status")).to_have_text("2 of 22 nodes and 1 edge")
        expect(page.locator(".legend")).to_contain_text("bank")

        upload(page, write("from,to / a,b"), "pay", if_the_graph_exists="replace")
        expect(page.locator(".caution")).to_contain_text("24 edges")
        assert len(empty.db.sql("FROM pay_edges")) == 24


def test_a_researcher_goes_from_an_author_to_a_communitys_split(page, server, write):
    first = "Ames;Bell;Cole;Dunn"
    second = "Eden;Frey;Gray;Holt"
    papers = write(f"authors,year / {first};{second},2001 / {first},2002 / {first},2002 / {second},2002")
    server.db.ingest(papers, graph="papers", members="authors", time="year", every="year")
    server.db.run("community_events", "papers")
    sign_in(page, server)
    settled(page)
    find(page, "bell", "Bell")
    assert cells(page.get_by_role("region", name="Papers by period")) == [["2001", "1"], ["2002", "2"]]
    communities = page.get_by_role("region", name="Communities")
    assert [row[2:] for row in cells(communities)] == [["8", "", "split"], ["4", "split", ""]]
    communities.get_by_role("link").first.click()
    events = page.get_by_role("region", name="Its events")
    expect(events.locator("tbody tr")).to_have_count(2)
    assert [(row[0], row[3]) for row in cells(events)] == [("split", "4")] * 2 and len(arrows(page)) == 28
    page.get_by_role("slider").fill("2")
    colors = page.locator(".picture circle").evaluate_all("all => all.map(one => one.getAttribute('fill'))")
    assert len(arrows(page)) == 12 and len({*colors[:4]}) == len({*colors[4:]}) == 1 and colors[0] != colors[4]
    events.get_by_role("link", name="of 2002").first.click()
    expect(page.get_by_role("status").first).to_have_text("4 nodes and 6 edges")


def test_a_read_token_sees_everything_on_a_phone_and_saves_nothing(page, server):
    def fits():
        settled(page)
        return page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    runs = len(server.db.runs(limit=1000))
    page.set_viewport_size({"width": 375, "height": 700})
    sign_in(page, server, "graphs/sly", server.read_token)
    expect(page.get_by_text("Top nodes by sly_degree")).to_be_visible()
    assert fits()
    page.get_by_role("searchbox").fill("SCRIPT")
    page.keyboard.press("Enter")
    page.locator("main").get_by_role("link", name=SLY).first.click()
    expect(page.get_by_role("region", name="sly_degree").locator("td")).to_have_text(["all", "3", "1", "4"])
    assert fits()
    press(page, "Why this rank?")
    expect(page.get_by_role("region", name="The edges")).to_be_visible()
    passed = cells(page.get_by_role("region", name="Who passes it rank"))
    score = server.db.sql("SELECT score FROM pagerank('sly') WHERE node = ?", [SLY]).fetchone()[0]
    assert sum(float(row[2]) for row in passed) == pytest.approx(
        100 * (1 - 0.15 / 4 / score), abs=0.01
    )  # all but restarts
    assert arrows(page) and fits()
    page.goto(f"{server.url}/#node/sly/c")
    page.get_by_label("The other node").fill("B")
    press(page, "How is it linked to…?")
    expect(page.get_by_role("status").first).to_have_text("4 nodes and 4 edges")
    page.goto(f"{server.url}/#procedures/kcore?graph=sly")
    press(page, "Run without saving")
    expect(page.get_by_role("status")).to_have_text("Rows 1 to 4 of 4")
    assert not page.get_by_role("button", name="Run and save").count() and fits()
    for place in ("Upload", "SQL", "Tables", "Procedures", "Explore"):
        page.get_by_role("link", name=place, exact=True).click()
        expect(page.locator("h1")).to_have_text(place)
        assert fits(), place
    assert len(server.db.runs(limit=1000)) == runs
