"""The state machine against RFC 3376's tables, and against hosts that follow the RFC."""

import random

import pytest

from treecast.controller.hosts.membership import Membership, Query, Timers
from treecast.controller.hosts.packets import GroupRecord, RecordType

TIMERS = Timers()
INTERVAL = 260
SOURCES = "abcde"  # The machine does not look inside an address.


def record(kind, sources="", version=3):
    return GroupRecord(RecordType[kind], "group", frozenset(sources), version)


def after(*records):
    member = Membership(TIMERS)
    for one in records:
        member.receive(one, 0)
    return member


def wanted(member):
    return "".join(filter(member.wants, SOURCES))


INCLUDE_AB = (record("IS_INCLUDE", "ab"),)
EXCLUDE_AB_CD = (record("IS_EXCLUDE", "cd"), record("ALLOW", "ab"))


# The queries, "*" for the group's; then what is forwarded at once, and if no host answers.
@pytest.mark.parametrize(
    ("state", "kind", "sources", "asked", "at_once", "unanswered"),
    [
        (INCLUDE_AB, "IS_INCLUDE", "bc", "", "abc", "abc"),
        (INCLUDE_AB, "IS_EXCLUDE", "bc", "", "abde", "abde"),
        (INCLUDE_AB, "ALLOW", "bc", "", "abc", "abc"),
        (INCLUDE_AB, "BLOCK", "bc", "b", "ab", "a"),
        (INCLUDE_AB, "TO_EXCLUDE", "bc", "b", "abde", "ade"),
        (INCLUDE_AB, "TO_INCLUDE", "bc", "a", "abc", "bc"),
        (EXCLUDE_AB_CD, "IS_INCLUDE", "bce", "", "abce", "abce"),
        (EXCLUDE_AB_CD, "IS_EXCLUDE", "bce", "", "abde", "abde"),
        (EXCLUDE_AB_CD, "ALLOW", "bce", "", "abce", "abce"),
        (EXCLUDE_AB_CD, "BLOCK", "bce", "be", "abe", "a"),
        (EXCLUDE_AB_CD, "TO_EXCLUDE", "bce", "be", "abde", "ad"),
        (EXCLUDE_AB_CD, "TO_INCLUDE", "bce", "*a", "abce", "bce"),
    ],
)
def test_each_row_of_the_rfcs_tables(state, kind, sources, asked, at_once, unanswered):
    member = after(*state)
    member.receive(record(kind, sources), 10)
    assert wanted(member) == at_once
    for now in (10, 11):
        assert member.deadline == now or not asked
        assert "".join("".join(sorted(q.sources)) or "*" for q in member.advance(now)) == asked
    assert member.advance(12) == []
    assert wanted(member) == unanswered
    member.advance(10 + INTERVAL)
    assert member.is_empty


def test_a_member_lasts_for_the_membership_interval():
    member = after(record("IS_EXCLUDE"))
    assert member.deadline == INTERVAL
    member.advance(INTERVAL - 0.01)
    assert wanted(member) == SOURCES


def test_an_answer_keeps_the_group_and_marks_the_second_query():
    member = after(record("IS_EXCLUDE"), record("TO_INCLUDE"))
    assert member.advance(0) == [Query()]
    member.receive(record("IS_EXCLUDE"), 0.5)
    assert member.advance(1) == [Query(suppress=True)]
    member.advance(2)
    assert wanted(member) == SOURCES


def test_an_old_host_cannot_be_filtered_out_and_igmpv1_has_no_leave():
    for change in (record("BLOCK", "a"), record("TO_EXCLUDE", "a")):
        member = after(record("IS_EXCLUDE", version=2), change)
        member.advance(5)
        assert wanted(member) == SOURCES
    for version, expected in ((1, SOURCES), (2, "")):
        member = after(record("IS_EXCLUDE", version=version), record("TO_INCLUDE", version=2))
        member.advance(5)
        assert wanted(member) == expected


class Host:
    """The host's side, by RFC 3376 section 5."""

    def __init__(self):
        self.excluding, self.sources = False, frozenset()

    def wants(self, source):
        return (source in self.sources) != self.excluding

    def change(self, excluding, sources):
        was, old = self.excluding, self.sources
        self.excluding, self.sources = excluding, sources
        if was != excluding:
            return [record("TO_EXCLUDE" if excluding else "TO_INCLUDE", sources)]
        allow, block = (old - sources, sources - old)[:: 1 if excluding else -1]
        return [record(kind, some) for kind, some in (("ALLOW", allow), ("BLOCK", block)) if some]

    def answer(self, query):
        if query.sources:
            asked = set(filter(self.wants, query.sources))
            return [record("IS_INCLUDE", asked)] * bool(asked)
        current = record("IS_EXCLUDE" if self.excluding else "IS_INCLUDE", self.sources)
        return [current] * bool(self.excluding or self.sources)


@pytest.mark.parametrize("seed", range(30))
def test_hosts_that_share_a_port_never_lose_a_source_and_in_the_end_get_no_other(seed):
    rng, hosts, member = random.Random(seed), [Host() for _ in range(3)], Membership(TIMERS)

    def hear(records, now):
        for one in records:
            member.receive(one, now)
        for query in member.advance(now):
            hear([one for host in hosts for one in host.answer(query)], now)

    for now in range(1, 1000):
        if now % 125 == 0:
            hear([one for host in hosts for one in host.answer(Query())], now)
        if now < 300 and rng.random() < 0.1:
            sources = frozenset(rng.sample(SOURCES, rng.randrange(4)))
            hear(rng.choice(hosts).change(rng.random() < 0.4, sources), now)
        hear([], now)
        needed = {source for source in SOURCES if any(host.wants(source) for host in hosts)}
        assert needed <= set(wanted(member))
    assert needed == set(wanted(member))
