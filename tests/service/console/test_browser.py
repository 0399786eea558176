"""The console's page in Chromium."""

import io
import re
from urllib.parse import urlencode

import pytest

from tests.servers import free_port, ring, running
from tests.service.console.support import MARKUP, console_of, populate
from treecast.console import network

pytestmark = [pytest.mark.browser, pytest.mark.sqlite]


def shows(page, selector, text):
    from playwright.sync_api import expect

    expect(page.locator(selector)).to_contain_text(text, timeout=60_000)


@pytest.fixture
def show(browser):
    """Opens a view. The page may raise no error, and may ask nobody but its console."""
    contexts, complaints = [], []

    def open_page(url, context=None, **address):
        contexts.append(
            browser.new_context(viewport={"width": 1366, "height": 768}, **context or {})
        )
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.on("console", lambda line: "Policy" in line.text and complaints.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(url) or complaints.append(sent.url))
        page.goto(f"{url}#{urlencode(address)}")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not complaints


@pytest.fixture
def url(server, client):
    populate(client)
    with console_of(server.address) as url:
        yield url


def point_on(page, *nodes):
    """On the screen, half-way between these nodes."""
    x, y = page.evaluate(
        "ids => ['x', 'y'].map(axis => placesOf(ids).reduce((sum, at) => sum + view[axis](at), 0))",
        nodes,
    )
    box = page.locator("#map").bounding_box()
    return box["x"] + x / len(nodes), box["y"] + y / len(nodes)


def grey_patch(page, *nodes):
    """The map around a point, as someone sees it who tells no colours apart."""
    from PIL import Image

    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    x, y = point_on(page, *nodes)
    picture = page.screenshot(clip={"x": x - 12, "y": y - 12, "width": 24, "height": 24})
    return Image.open(io.BytesIO(picture)).convert("L").tobytes()


def test_it_opens_on_the_map_and_follows_changes_without_a_reload(show, url, client):
    page = show(url)
    shows(page, "#panel", "Every receiver has its stream")
    page.evaluate("window.firstLoad = true")
    assert page.locator("#list b").all_inner_texts() == ["pair", "quick", "tv"]
    link, patches = {"tail": "c", "head": "e"}, [grey_patch(page, "c", "e")]
    client.update_topology("net", [{"drain_link": link}])
    shows(page, "#legend", "drained")
    patches.append(grey_patch(page, "c", "e"))
    client.update_topology("net", [{"link_down": link}])
    shows(page, "#list a:first-child", re.compile("tv.*1 of 2 dark"))
    patches.append(grey_patch(page, "c", "e"))
    for one, other in zip(patches, [*patches[1:], patches[0]], strict=True):
        assert sum(abs(a - b) > 60 for a, b in zip(one, other, strict=True)) > 15
    assert (page.title(), page.evaluate("window.firstLoad")) == ("(1 dark) net · Treecast", True)


def test_a_click_on_a_link_shows_who_its_failure_would_hit_at_an_address_to_share(show, url):
    page = show(url)
    shows(page, "#panel", "Busiest links")
    page.mouse.click(*point_on(page, "c", "e"))
    shows(page, ".what-if", re.compile("1group hit.*1stay dark.*tv"))
    shows(page, "#panel", re.compile("Groups that use it1.*Rules that its ends should hold2"))
    shared = show(url, **page.evaluate("address()"))
    shows(shared, "#panel", "Rules that its ends")
    assert shared.inner_text("#panel") == page.inner_text("#panel")
    page.mouse.click(*point_on(page, "b"))
    shows(page, "#panel", "Rules that it should hold")
    page.go_back()
    shows(page, "#panel .kind", "Link")


def test_a_group_shows_its_trees_and_revisions_and_opens_a_replay(show, url, client):
    page = show(url, topology="net", group="pair")
    shows(page, "#panel", re.compile(r"1: a\W+[bd]\W+c.*2: a\W+[bd]\W+c"))
    shows(page, "#legend", "second tree")
    page.click("#list >> text=quick")
    shows(page, "#legend", "detours")
    page.click("#list a:has(b:text-is('tv'))")
    client.update_topology("net", [{"node_down": "tv-set"}])
    shows(page, "#panel", "It is down.")
    page.click("#panel a[href$='revision=1']")
    shows(page, "#panel", re.compile(r"This is revision 1 .*cam\W+a\W+b\W+c\W+tv-set"))
    page.click("#tabs >> text=Runs")
    page.click("#list a:has-text('for pair')")
    shows(page, "#totals", "Rounds")


def test_the_keyboard_reaches_a_links_failure_and_keeps_its_place_as_the_list_changes(
    show, url, client
):
    page = show(url, topology="net")
    shows(page, "#list", "quick")
    for key in ("/", "ArrowDown", "ArrowDown"):
        page.keyboard.press(key)
    shows(page, ":focus", "quick")
    client.update_topology("net", [{"node_down": "e"}])
    shows(page, "#list a:first-child", "dark")
    page.keyboard.press("Enter")
    shows(page, "#panel h2", "quick")
    for key in ("Escape", "/", "Shift+Tab", "Shift+Tab", "Enter"):
        page.keyboard.press(key)
    shows(page, "#list", "host")
    page.keyboard.press("/")
    page.keyboard.type("d")
    shows(page, "#list", re.compile("^(?!.*host)"))
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    shows(page, "#panel", re.compile("^Switch.*Rules"))
    page.keyboard.press("ArrowRight")
    for _ in range(10):
        page.keyboard.press("ArrowDown")
        if "on port" in page.inner_text(":focus"):
            break
    page.keyboard.press("Enter")
    shows(page, "#panel", re.compile("^Link.*What if this fails"))


def test_names_stay_text_wherever_they_appear(show, url):
    views = [{"group": "tv"}, {"node": "e", "tab": "switches"}, {"node": "c", "peer": "e"}]
    page = show(url)
    for address in [*views, {"group": MARKUP}, {"node": MARKUP, "find": MARKUP}]:
        page.goto(f"{url}#{urlencode({'topology': 'net'} | address)}")
        shows(page, "#panel", MARKUP)
        page.mouse.move(*point_on(page, "e"))
        shows(page, "#tip", MARKUP)
        assert (page.locator("img").count(), page.evaluate("window.broken")) == (0, None)


def test_it_says_what_is_wrong_and_what_to_do_and_recovers(show, database_url, monkeypatch):
    address = f"127.0.0.1:{free_port()}"
    with console_of(address) as url:
        page = show(url)
        shows(page, "#outage", "The server is away")
        with running(database_url, listen=address) as (_, client):
            shows(page, "#advice", "treecast topologies create")
            client.create_topology(ring(), "ring")
            shows(page, "#list", "treecast groups create tv --topology ring")
            assert page.locator("#outage").is_hidden()
            shows(show(url, topology="gone"), "#advice", "cannot be shown")
            monkeypatch.setattr(network, "MAX_LINKS", 6)
            client.update_topology("ring", [{"add_link": {"tail": "a", "head": "c", "cost": 1}}])
            shows(page, "#advice", "too large to draw")
        shows(page, "#outage", re.compile("The server is away.*as of"))


def test_a_login_is_asked_for_once(show, server, client, tmp_path):
    populate(client)
    (tmp_path / "logins").write_text("ada:twelve-or-more\n")
    with console_of(server.address, logins=f"{tmp_path}/logins") as url:
        login = {"http_credentials": {"username": "ada", "password": "twelve-or-more"}}
        shows(show(url, login), "#list", "quick")
