"""Outages, against single packets that are traced back from each receiver."""

import random
from bisect import bisect
from collections import defaultdict

import pytest

from tests.emulator.timelines.support import play, random_case, set_up


def record(engine):
    """The times at which the nodes or links changed, and what they then held."""
    times, states, observe = [], [], engine._observe

    def note(node=None):
        held = [
            one and (one.parent and one.parent.number, {port.number for port in one.children})
            for one in engine.nodes
        ]
        times.append(engine.agenda.now if times else -(10**18))
        states.append((held, [link.working and (link.session,) for link in engine.links]))
        return node is None or observe(node)

    note()
    engine._observe = note
    return lambda time: states[bisect(times, time) - 1]


def packet_arrives(engine, state_at, node, time):
    passed = set()
    while node not in passed and (held := state_at(time)[0][node]):
        if node == engine.scenario.source:
            return True
        if held[0] is None:
            return False
        passed.add(node)
        way = engine.channels[node][held[0]].back
        session, time = state_at(time)[1][way.link.number], time - way.delay_ns
        (nodes, sessions), node = state_at(time), way.sender
        if not session or sessions[way.link.number] != session or way.port not in nodes[node][1]:
            return False
    return False


@pytest.mark.parametrize("strategy", ["dst-live", "controller", "pim"])
def test_a_receiver_is_dark_just_when_no_packet_arrives(strategy):
    verdicts = set()
    for seed in range(60):
        scenario, conditions, events = random_case(seed)
        engine = set_up(strategy, scenario, conditions)
        start, state_at, turns = engine.agenda.now, record(engine), defaultdict(list)
        engine.packets.watcher = lambda node, _, e=engine, t=turns: t[node].append(e.agenda.now)
        play(engine, [event for event in events if event[1][0] != "set_member"])
        draws = random.Random(seed)
        for node in scenario.receivers:
            edges = [time + side for time in turns[node] for side in (-0.5, 0.5)]
            for time in (*edges, *(draws.uniform(start, engine.agenda.now + 1) for _ in range(20))):
                if state_at(time)[0][node]:
                    dark = bisect(turns[node], time) % 2 == 1
                    assert dark != packet_arrives(engine, state_at, node, time), (seed, node, time)
                    verdicts.add(dark)
    assert verdicts == {True, False}
