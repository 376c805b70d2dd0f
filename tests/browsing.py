"""Steps in the console, as its user takes them."""

from playwright.sync_api import expect

SLY = "<script>alert(1)</script><b>x&amp;"
expect.set_options(timeout=60_000)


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


def settled(page):
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")
    expect(page.get_by_role("alert")).to_be_empty()


def find(page, text, name):
    page.get_by_role("searchbox").fill(text)
    page.get_by_role("search").get_by_role("link", name=name).first.click()
    expect(page.locator("h1")).to_have_text(name)
    settled(page)


def cells(place):
    return [row.locator("td").all_inner_texts() for row in place.locator("tbody tr").all()]


def arrows(page):
    """The tooltips of the edges in view."""
    return sorted(page.locator(".picture path[display=inline] title").all_text_contents())


def places(page):
    return page.locator(".picture circle").evaluate_all(
        "all => all.map(one => [one.cx.baseVal.value, one.cy.baseVal.value])"
    )
