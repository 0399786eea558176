"""The report of a timeline: its data, and the page in Chromium."""

from dataclasses import replace

import pytest

import treecast
from tests.service.report.pages import ABILENE, HOSTILE, data_of, hostile_ring
from tests.service.report.test_browser import TREE_BLUE, TWO_FRAMES, pixels, show  # noqa: F401
from treecast.report import timeline_recording
from treecast.report.timeline_page import make_timeline_page
from treecast.timelines.options import RANDOM_KINDS, STRATEGIES, TimelineOptions

DARK_RED, SEARCH_AMBER = "e5697a", "e8a000"
NETWORK, GROUP = treecast.load(ABILENE[0]), ABILENE[1:]
FAILURE = [{"link_down": {"tail": "Seattle", "head": "Sunnyvale"}}]


def page_of(topology, group, events, strategy="dst-live"):
    timeline = treecast.emulate(topology, *group, events, strategy)
    return timeline, make_timeline_page(topology, timeline, TimelineOptions(strategy=strategy))


def fives(flat):
    return list(zip(*[iter(flat)] * 5, strict=True))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_changes_add_up_to_each_steps_tree(strategy):
    events = treecast.random_events(NETWORK, *GROUP, 25, kinds=RANDOM_KINDS, gap_ms=40)
    timeline, page = page_of(NETWORK, GROUP, events, strategy)
    data, state = data_of(page.html), {}
    ids, ends, what = data["nodes"]["ids"], data["lines"]["ends"], data["what"]
    for number, step in enumerate((timeline.initial, *timeline.steps)):
        state |= {
            change[2:4]: change[4] for change in fives(data["changes"]) if change[0] == number
        }
        lit = {
            frozenset(ids[end] for end in ends[2 * line : 2 * line + 2])
            for (kind, node), line in state.items()
            if kind == what["UPLINK"] and line >= 0 and state[what["FED"], node]
        }
        assert lit == {frozenset(map(str, (link.parent, link.child))) for link in step.links}
    assert len(fives(data["messages"])) == timeline.messages or strategy == "rerun"


def test_the_page_says_what_it_samples_and_when_the_replay_differs(monkeypatch):
    monkeypatch.setattr(timeline_recording, "MAX_MESSAGES", 20)
    timeline, page = page_of(NETWORK, GROUP, FAILURE)
    assert "a sample is drawn" in page.omissions[0]
    assert len(fives(data_of(page.html)["messages"])) < timeline.messages
    other = replace(timeline, steps=(replace(timeline.steps[0], messages=1),))
    assert "other figures" in make_timeline_page(NETWORK, other, TimelineOptions()).omissions[0]


@pytest.mark.browser
def test_a_branch_goes_dark_the_search_spreads_and_the_branch_lights_up(show):  # noqa: F811
    page = show(page_of(NETWORK, GROUP, FAILURE)[1])
    whole, nothing_down = pixels(page, TREE_BLUE), pixels(page, DARK_RED)
    page.click("#forward")
    assert pixels(page, TREE_BLUE) < whole / 10
    assert pixels(page, DARK_RED) > nothing_down + 500
    assert pixels(page, SEARCH_AMBER) == 0
    # The last packets are still on their way.
    assert page.inner_text("#so-far") == "0 receivers without the stream"
    page.fill("#seek", "0.25")
    assert pixels(page, SEARCH_AMBER) > 0
    assert page.inner_text("#so-far") == "3 receivers without the stream"
    page.click("#play")
    page.wait_for_function("() => !player.playing")
    assert pixels(page, TREE_BLUE) > whole / 2
    assert page.inner_text("#so-far") == "0 receivers without the stream"


@pytest.mark.browser
def test_names_stay_text(show):  # noqa: F811
    events = [{"node_down": name} for name in HOSTILE[1:]]
    page = show(page_of(hostile_ring(), (HOSTILE[0], HOSTILE[1:]), events)[1], "#event=1")
    assert page.text_content("#story-title") == f"1. node_down {HOSTILE[1]}"
    for _ in events:
        page.click("#forward")
        page.evaluate(TWO_FRAMES)
    assert page.evaluate("window.broken") is None
    assert page.locator("img").count() == 0


def test_the_caption_fits_the_event():
    events = [*FAILURE, {"leave": "Houston"}, {"join": "Houston"}, {"node_down": "Seattle"}]
    steps = data_of(page_of(NETWORK, GROUP, events, "pim")[1].html)["steps"][1:]
    words = "The failure cuts off", "sends a prune", "sends a join", "leaves 3 receivers dark"
    assert all(part in step["story"] for part, step in zip(words, steps, strict=True))


NAMES_ON_THE_CROSS = """() => {
  const context = canvas.getContext("2d");
  const [x, y] = view.along(...steps[player.step].focus, 0.5);
  const names = {};
  context.fillText = (text, ...at) => {
    const box = boxAround(...at, context.measureText(text).width / 2, 6);
    names[text] = overlap(box, boxAround(x, y, 6));
  };
  tick();
  delete context.fillText;
  return names;
}"""


@pytest.mark.browser
def test_the_seat_is_marked_and_a_failed_link_is_named_clear_of_its_cross(show):  # noqa: F811
    network, group = treecast.load("topohub:sndlib/germany50"), ("Berlin", ["Kiel", "Ulm", "Trier"])
    events = treecast.random_events(network, *group, 8, kinds=["link_down"])
    made = page_of(network, group, events, "controller")[1]
    page = show(made, viewport={"width": 1366, "height": 768})
    assert "Controller" in page.inner_text("#legend")
    assert pixels(page, page.evaluate("theme.news")[1:]) > 50
    titles = page.locator("#events bdi").all()
    assert not any(one.evaluate("title => title.scrollWidth > title.clientWidth") for one in titles)
    for step in data_of(made.html)["steps"][1:]:
        page.click("#forward")
        names = page.evaluate(NAMES_ON_THE_CROSS)
        assert not any(names.values())
        assert {page.evaluate(f"labels[{end}]") for end in step["focus"]} <= names.keys()
    assert "Controller" not in show(page_of(NETWORK, GROUP, FAILURE)[1]).inner_text("#legend")
