"""The console in Chromium: finding a node among a million, and moving a full picture."""

from __future__ import annotations

import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from harness import Row, benchmark, cost, duration

sys.path.append(str(Path(__file__).parents[1] / "tests"))

NAMED = "SELECT node, 'Company ' || md5(node)[:12] || ' Ltd' AS name FROM million_nodes"
FRAMES = """async (step) => {
    const [box, times] = [document.querySelector(".picture"), []];
    const steps = {
        pan: () => box.dispatchEvent(new KeyboardEvent("keydown", { key: times.length % 2 ? "ArrowLeft" : "ArrowRight" })),
        choose: () => box.dispatchEvent(new KeyboardEvent("keydown", { key: "n" })),
    };
    for (let frame = 0; frame < 60; frame++) {
        steps[step]();
        times.push(await new Promise(requestAnimationFrame));
    }
    return (times.at(-1) - times[0]) / 59 / 1000;
}"""


@benchmark
def console() -> Iterator[Row]:
    from playwright.sync_api import sync_playwright

    from serving import Server

    with (
        tempfile.TemporaryDirectory() as folder,
        Server(Path(folder), "--no-compile") as server,
        sync_playwright() as playwright,
    ):
        server.db.generate("preferential_attachment", "million", nodes=1_000_000, degree=4)
        server.db.ingest(graph="million", nodes=True, from_sql=NAMED)
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"]).new_page()
        page.add_init_script(f"sessionStorage.token = {server.token!r}")
        page.goto(server.url)
        page.wait_for_selector("main[aria-busy=false]")
        (name,) = server.db.sql("SELECT name FROM million_nodes WHERE node = '777777'").fetchone()
        for what, text in (("one of", name[8:20].upper()), ("the first of all", "company")):
            start = time.perf_counter()
            page.get_by_role("searchbox").fill(text)
            page.wait_for_selector("nav li a")
            yield cost(f"from typing to seeing {what} a million named nodes", duration(time.perf_counter() - start))
            page.keyboard.press("Escape")
        for nodes in (50, 2000):
            server.db.generate("preferential_attachment", "drawn", nodes=nodes, degree=6, replace=True)
            page.goto("about:blank")
            page.goto(f"{server.url}/#jobs")
            start = time.perf_counter()
            page.goto(f"{server.url}/#explore/drawn?query={quote('FROM drawn_edges')}")
            page.wait_for_selector(".legend b")
            opened = time.perf_counter() - start
            size = page.get_by_role("status").first.inner_text()
            page.wait_for_selector("main[aria-busy=false]")
            pan, choose = (duration(page.evaluate(FRAMES, step)) for step in ("pan", "choose"))
            yield cost(
                f"a picture of {size}",
                f"opens in {duration(opened)}; a frame takes {pan} while it moves, and {choose} to choose a node",
            )
