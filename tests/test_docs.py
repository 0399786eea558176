"""The manual's Python sessions run as shown, and its links lead somewhere."""

import doctest
import inspect
import re
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import treecast
from tests.manual import check_console_examples
from treecast_emulator.registry import PROTOCOLS

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```pycon" in page.read_text()], ids=lambda page: page.name
)
def test_sessions_give_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "\n".join(re.findall(r"```pycon\n(.*?)```", page.read_text(), re.DOTALL))
    session = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(session)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w/-]+\.md)", (ROOT / "README.md").read_text()))
    assert listed == {page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")}


def test_the_library_page_names_every_argument_attribute_and_error():
    named = set(re.findall(r"`(\w+)", (DOCS / "reference/library.md").read_text()))
    assert set(inspect.signature(treecast.solve).parameters) <= named
    assert {field.name for field in fields(treecast.Tree)} <= named
    assert {name for name in treecast.__all__ if name.endswith("Error")} <= named


def test_the_protocols_page_states_the_registrys_bounds():
    text = (DOCS / "reference/protocols.md").read_text()
    for name, protocol in PROTOCOLS.items():
        bounds = re.escape(f"| {protocol.rounds} | {protocol.messages} |")
        assert re.search(rf"\| `{name}` \|[^|]*{bounds}", text), name


def test_the_quoted_node_program_is_the_examples():
    quoted = re.findall(
        r"```python\n(.*?)```", (DOCS / "guides/node-programs.md").read_text(), re.DOTALL
    )
    examples = [path.read_text() for path in (ROOT / "examples").glob("*.py")]
    assert quoted
    for block in quoted:
        assert any(block in example for example in examples), block


def test_the_tutorial_on_a_protocol_gives_what_is_shown(tmp_path, monkeypatch):
    page = "tutorials/protocol.md"
    (code,) = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    (tmp_path / "hops.py").write_text(code)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])  # The command adds the working folder.
    check_console_examples(page)
    assert len((tmp_path / "sweep.csv").read_text().splitlines()) == 1 + 2 * 2 * 3
    assert "join" in (tmp_path / "hops.csv").read_text()
