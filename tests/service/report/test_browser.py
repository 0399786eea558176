"""The report as a reader meets it, in Chromium. Any console message or request fails a test."""

import random
import re

import networkx as nx
import pytest

import treecast
from tests.service.report.pages import ABILENE, HOSTILE, data_of, hostile_ring, report
from treecast import generators
from treecast.formats import loads
from treecast.formats.graphs import from_networkx
from treecast.report import recording
from treecast_emulator.registry import PROTOCOLS

pytestmark = pytest.mark.browser

TWO_FRAMES = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
COUNT_PIXELS = """([id, ...wanted]) => {
  const canvas = document.getElementById(id);
  const copy = new OffscreenCanvas(canvas.width, canvas.height);
  copy.getContext("2d").drawImage(canvas, 0, 0);
  const { data } = copy.getContext("2d").getImageData(0, 0, copy.width, copy.height);
  let count = 0;
  for (let at = 0; at < data.length; at += 4)
    count += wanted.every((value, channel) => data[at + channel] === value);
  return count;
}"""
TREE_BLUE, SECOND_CELL, MERGE_BARS = "2563eb", "12a594", "8b6fe8"


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report from its file, offline."""
    contexts, complaints = [], []

    def open_page(made, address="", **device):
        file = tmp_path / f"{len(contexts)}.html"
        file.write_text(made.html, encoding="utf-8")
        device = {"viewport": {"width": 1280, "height": 800}} | device
        contexts.append(browser.new_context(offline=True, **device))
        page = contexts[-1].new_page()
        for event in ("console", "pageerror", "dialog", "popup"):
            page.on(event, lambda what: complaints.append(str(what)))
        page.on("request", lambda asked: asked.url == file.as_uri() or complaints.append(asked.url))
        page.goto(file.as_uri() + address)
        page.evaluate(TWO_FRAMES)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert complaints == []


def pixels(page, colour, canvas="map"):
    page.evaluate(TWO_FRAMES)
    return page.evaluate(COUNT_PIXELS, [canvas, *bytes.fromhex(colour), 255])


def picture(page):
    page.evaluate(TWO_FRAMES)
    return page.evaluate("document.getElementById('map').toDataURL()")


def round_of(page):
    return int(re.search(r"\d[\d,]*", page.inner_text("#clock"))[0].replace(",", ""))


def point(page, selector="#map", across=0.5, down=0.5):
    box = page.locator(selector).bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def tip_at(page, x, y):
    page.mouse.move(x + 1, y)
    page.mouse.move(x, y)
    page.evaluate(TWO_FRAMES)
    return page.text_content("#tip") if page.is_visible("#tip") else None


def tip_of(page, name):
    page.fill("#find", name)
    return tip_at(page, *point(page))


def test_it_opens_on_the_tree(show):
    tree, made = report(*ABILENE)
    page = show(made)
    assert page.title() == "abilene: dst"
    assert page.inner_text("#subtitle") == "11 nodes · 14 links · 3 receivers"
    for figure in (tree.cost, tree.rounds, tree.messages):
        assert f"{figure:,}" in page.inner_text("#totals")
    assert pixels(page, TREE_BLUE) > 1000
    assert pixels(page, MERGE_BARS, "plot") > 500
    assert not page.is_visible("#omissions")


def test_play_pause_and_play_to_the_end(show):
    tree, made = report(*ABILENE)
    page = show(made)
    finished = picture(page)
    page.click("#play")
    page.locator("#story-title", has_text="Cells grow").wait_for()
    page.keyboard.press("Space")
    paused = round_of(page), picture(page)
    page.wait_for_timeout(700)
    assert (round_of(page), picture(page)) == paused
    assert tree.phases[0].rounds < paused[0] < tree.rounds
    assert paused[1] != finished
    page.select_option("#speed", "4")
    page.click("#play")
    page.locator("#clock", has_text=f"Done after {tree.rounds} rounds").wait_for()
    assert picture(page) == finished
    assert page.inner_text("#play") == "Replay"


def test_stepping_shows_each_rounds_own_messages(show):
    tree, made = report(*ABILENE)
    page = show(made, "#round=1")
    assert page.locator("#messages li").all_inner_texts() == [
        "Seattle → Sunnyvale\nexplore",
        "Seattle → Denver\nexplore",
    ]
    page.click("#forward")
    page.keyboard.press("ArrowRight")
    assert round_of(page) == 3
    page.click("#back")
    assert round_of(page) == 2
    page.click("#phases >> text=spf")
    assert round_of(page) == tree.phases[0].rounds + 1
    assert pixels(page, SECOND_CELL) > 100
    assert pixels(page, TREE_BLUE) == 0
    assert "cellSeattle, 2 nodes" in tip_of(page, "Denver")


def test_scrubbing_goes_both_ways(show):
    tree, made = report(*ABILENE)
    page = show(made)
    seen = []
    page.mouse.move(*point(page, "#scrub", 0.5))
    page.mouse.down()
    for share in (0.001, 0.2, 0.45, 0.83, 0.2, 0.999):
        page.mouse.move(*point(page, "#scrub", share), steps=2)
        seen.append((round_of(page), picture(page)))
    page.mouse.up()
    rounds = [number for number, _ in seen]
    assert 1 == rounds[0] < rounds[1] < rounds[2] < rounds[3] < rounds[5] == tree.rounds
    assert seen[1] == seen[4]
    assert len(set(seen)) == 5
    assert tip_at(page, *point(page, "#scrub", 0.001)) == "Round 1 · bfsexplore2 messages"
    page.check("#to-scale")
    page.mouse.click(*point(page, "#scrub", 0.2))
    assert round_of(page) == pytest.approx(0.21 * tree.rounds, abs=2)


def test_hover_describes_nodes_and_links(show):
    tree, made = report(*ABILENE)
    page = show(made)
    way = tree.deliveries[1]
    tip = tip_of(page, "houston")
    assert re.match(f"Houston.*receiver.*{way.hops} hops.*{way.delay_ms:.3f} ms", tip)
    assert tip_at(page, *point(page, "#map", 0.01, 0.99)) is None

    table = (
        b"source,target,cost,reverse_cost,delay,src_port,dst_port\na,b,2,7,5,1,3\nb,a,4,,6,8,9\n"
    )
    tree, made = report(loads(table), "a", ["b"], algorithm="spt")
    page = show(made)
    tip = tip_at(page, *point(page))
    assert "2 →, 7 ← · 5 ms · ports 1 and 3" in tip
    assert "4 ← only · 6 ms · ports 9 and 8" in tip
    assert f"toward bwhole run{tree.messages} messages" in tip


def test_pan_and_zoom(show):
    page = show(report(*ABILENE)[1])
    fitted = picture(page)
    tip = tip_of(page, "Denver")
    x, y = point(page)
    page.mouse.down()
    page.mouse.move(x + 120, y - 70, steps=3)
    page.mouse.up()
    assert tip_at(page, x, y) != tip == tip_at(page, x + 120, y - 70)
    before = picture(page)
    page.mouse.wheel(0, -400)
    page.wait_for_timeout(300)
    assert picture(page) != before
    assert tip_at(page, x + 120, y - 70) == tip
    page.fill("#find", "")
    page.click("#fit")
    page.wait_for_timeout(300)
    assert picture(page) == fitted
    page.check("#show-load")
    assert pixels(page, TREE_BLUE) == 0


def test_hostile_names_stay_text(show):
    page = show(report(hostile_ring(), HOSTILE[0], HOSTILE[1:5])[1], "#round=2")
    assert page.text_content("#title") == "</title>" + HOSTILE[0]
    assert HOSTILE[1] in page.text_content("#messages")
    for name in HOSTILE:
        assert name[:70] in tip_of(page, name.split("\r")[0][:70])
    page.click("#play")
    page.locator("#story-title", has_text="Cells grow").wait_for()
    assert page.evaluate("[window.broken, document.images.length, document.scripts.length]") == [
        None,
        0,
        2,
    ]
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("algorithm", PROTOCOLS)
def test_each_protocol_replays(show, algorithm):
    members = "Berlin", ["Hamburg", "Muenchen", "Koeln", "Dresden", "Freiburg"]
    tree, made = report("topohub:sndlib/germany50", *members, algorithm=algorithm)
    page, pictures = show(made), set()
    for phase in (phase for phase in tree.phases if phase.messages):
        page.get_by_role("button", name=phase.name, exact=True).click()
        assert page.inner_text("tr.current").split()[0] == phase.name
        assert picture(page) not in pictures
        pictures.add(picture(page))


def test_a_large_run_is_summarised_and_still_plays(show):
    world = treecast.load("topohub:backbone/world")
    source, *receivers = random.Random(0).sample(world.nodes, 60)
    tree, made = report(world, source, receivers)
    assert len(made.html) < 3_000_000
    assert sum(step["messages"] for step in data_of(made.html)["steps"]) == tree.messages
    page = show(made)
    assert "Summarised" in page.inner_text("#omissions")
    assert pixels(page, TREE_BLUE) > 500
    page.click("#phases >> text=pipeline")
    page.select_option("#speed", "4")
    page.click("#play")
    page.locator("#clock", has_text="Done").wait_for()
    assert "source" in tip_of(page, str(source))


def test_without_a_replay_the_tree_is_still_drawn(show, monkeypatch):
    monkeypatch.setattr(recording, "MAX_MESSAGES", 10)
    page = show(report(generators.scale_free(60), 0)[1])
    page.keyboard.press("Space")
    assert "no replay" in page.inner_text("#omissions")
    assert not page.is_visible("#play")
    assert pixels(page, TREE_BLUE) > 1000


def test_a_single_node(show):
    page = show(report(from_networkx(nx.empty_graph(["alone"]), None, None), "alone")[1])
    assert tip_at(page, *point(page)) == "alonerolesource"


def test_a_dark_phone(show):
    device = {"viewport": {"width": 375, "height": 700}, "device_scale_factor": 2}
    page = show(report(*ABILENE)[1], color_scheme="dark", has_touch=True, **device)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert pixels(page, "6ea3ff") > 1000
    page.tap("#forward")
    page.tap("#back")
    assert page.inner_text("#story-title") == "Orientation"
