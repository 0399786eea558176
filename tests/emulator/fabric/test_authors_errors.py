"""The slips that a protocol's author makes are named, with their remedy."""

import linecache
import warnings

import networkx as nx
import pytest
from click.testing import CliRunner

import treecast
from tests.graphs import as_network, weighted
from treecast.cli import main
from treecast_emulator.errors import RuleViolationError
from treecast_emulator.fabric import (
    NO_PORT,
    Fabric,
    Messages,
    Out,
    Program,
    Record,
    Rows,
    Settings,
    Small,
    inline,
    send,
)

MESSAGES = Messages(update="distance hops", echo="")
UPDATE, ECHO = MESSAGES.kinds
PATH = weighted(nx.path_graph(5), costs=(1, 1))


class Node(Record):
    kind: Small
    word: Small
    toward_source: Small


class Port(Record):
    in_tree: bool


def say(me: Node, ports: Rows[Port], out: Out):
    send(out, 0, me.kind, me.word)


def forget(me: Node, ports: Rows[Port], out: Out):
    announce(out)


@inline
def announce(out):
    send(out, 0, UPDATE, 1)


def complete(me: Node, ports: Rows[Port], out: Out):
    send(out, 0, UPDATE, 1, b=0)


def run(start, interpreted=True, **values):
    fabric = Fabric(as_network(PATH), 0, settings=Settings(interpreted=interpreted))
    fabric.assign(**values)
    fabric.run(Program(start, messages=MESSAGES), rounds=2)
    return fabric.phases[0].messages


def test_a_handler_without_annotations_is_told_which_it_needs():
    def bare(me, ports, out): ...

    def half(me: Node, ports: Port, out): ...

    with pytest.raises(RuleViolationError, match="handler bare needs the parameter `me: YourNode`"):
        run(bare)
    with pytest.raises(RuleViolationError, match=r"`ports: Rows\[YourPort\]`"):
        run(half)


def test_too_few_words_still_run_and_are_warned_of_at_their_line():
    with pytest.warns(UserWarning, match=r"1 of the 2 words .*'update' \(distance, hops\)") as seen:
        assert run(forget) == 5
    assert linecache.getline(seen[0].filename, seen[0].lineno).strip() == "send(out, 0, UPDATE, 1)"
    with warnings.catch_warnings(action="error"):
        assert run(complete) == 5


@pytest.mark.parametrize(("kind", "interpreted"), [(0, True), (ECHO + 1, True), (1, False)])
def test_an_undeclared_kind_between_the_declared_ones_is_refused(kind, interpreted):
    with pytest.raises(RuleViolationError, match=r"node 0 sent a kind .* does not declare"):
        run(say, interpreted, kind=kind)


def test_a_wide_word_is_told_the_size_and_the_remedy():
    with pytest.raises(RuleViolationError, match=r"3 bits, so 0 to 7; .*widen_words"):
        run(say, kind=UPDATE, word=8)


def test_a_disagreement_names_the_link_and_what_each_end_holds():
    def unmarked(fabric):
        fabric.assign(toward_source=NO_PORT)
        fabric.assign_ports(in_tree=True)

    with pytest.raises(treecast.VerificationError, match=r"link 0 - 1 .*neither end.* 2 of its 2"):
        treecast.solve(PATH, 0, [4], algorithm=unmarked)


@pytest.mark.parametrize("name", ["mine.py", "mine", "lab/mine.py", "mine.py:run"])
def test_a_file_or_a_bare_module_gets_the_hint(name):
    result = CliRunner().invoke(main, ["solve", "topohub:sndlib/abilene", "--algorithm", name])
    assert "module:function, such as mine:run" in result.stderr
