import asyncio
from types import SimpleNamespace

import pytest

from treecast.controller.addresses import Place
from treecast.controller.rules import installer
from treecast.v1.group_pb2 import GroupRevision
from treecast.v1.switch_service_pb2 import RuleBatch
from treecast.wire.rules import encode_write, writes_between

FROM_A = 1


def revision(via, port_at_r):
    """From s by way of one switch to r."""
    return GroupRevision(
        address="239.1.1.1",
        switch_group_id=1,
        source={"node": "s", "port": 9},
        receivers=[{"node": "r", "port": 9}],
        links=[
            {"parent": "s", "child": via, "parent_port": port_at_r, "child_port": 1},
            {"parent": via, "child": "r", "parent_port": 2, "child_port": port_at_r},
        ],
    )


def applied(monkeypatch, old, new, failed=(), segment=""):
    """The switches that are waited for, with those that are written together joined by +."""
    done = []

    async def note(what):
        done.append(what)

    subject = installer.Installer(None, failed.__contains__, segment.__eq__)
    table = SimpleNamespace(want=lambda *_: None, holds=lambda _: True)
    monkeypatch.setattr(subject, "table", lambda _node: table)
    monkeypatch.setattr(subject, "_written", lambda nodes: note("+".join(sorted(set(nodes)))))
    monkeypatch.setattr(installer.asyncio, "sleep", lambda _: note("wait"))
    move = writes_between(old, new, make_first=True)
    asyncio.run(subject.apply(RuleBatch(updates=map(encode_write, move.writes))))
    return " ".join(done)


@pytest.mark.parametrize(
    ("failed", "expected"),
    [((), "r b s wait r wait s a r"), ((Place("r", FROM_A),), "r b s r s a r")],
)
def test_a_turn_has_a_pause_on_both_sides_unless_it_mends_a_failure(monkeypatch, failed, expected):
    assert applied(monkeypatch, revision("a", FROM_A), revision("b", 2), failed) == expected


def test_a_new_tree_is_written_side_by_side_and_then_at_its_source(monkeypatch):
    assert applied(monkeypatch, GroupRevision(), revision("a", FROM_A)) == "a+r s"


def test_a_segment_that_turns_has_all_withdrawn_first(monkeypatch):
    order = applied(monkeypatch, revision("a", FROM_A), revision("b", 2), segment="r")
    assert order == "a+b+s a+b+s"


def test_batches_are_merged_in_order_but_not_past_a_snapshot_or_a_deferred_removal():
    def batch(node, **fields):
        return RuleBatch(updates=[{"node": node}], **fields)

    deferred = {"deferred_updates": [{"node": "x"}]}
    batches = [
        batch("a", snapshot=True),
        batch("b"),
        batch("c"),
        batch("d", **deferred),
        batch("e"),
    ]
    merged = installer._merged(batches)
    assert ["".join(one.node for one in each.updates) for each in merged] == ["a", "bc", "de"]
