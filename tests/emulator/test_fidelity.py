"""What makes the counts trustworthy, shown for every protocol in the registry."""

import random
from collections import Counter
from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np
import pytest

from tests.graphs import as_network, random_group, random_multigraph, weighted
from treecast.solving.all_to_all import AllToAll
from treecast_emulator.emulation import emulate
from treecast_emulator.errors import OverBudgetError
from treecast_emulator.fabric import Fabric, Settings, cells, stages, variables
from treecast_emulator.network import Network
from treecast_emulator.registry import BUILT_IN as PROTOCOLS

pytestmark = pytest.mark.parametrize("name", PROTOCOLS)


@pytest.fixture(autouse=True, params=["in order", "shuffled"])
def _shuffle(request, monkeypatch):
    """The model promises no order of ports or IDs, so everything here holds under any."""
    if request.param == "shuffled":
        shuffled = partial(Settings, shuffle_ports=True, shuffle_ids=True)
        monkeypatch.setitem(globals(), "Settings", shuffled)


def case(name, seed, largest=30):
    """A network of the kind that the protocol is for, a source and receivers."""
    protocol, graph = PROTOCOLS[name], random_multigraph(seed, largest)
    if protocol.clique:
        graph = weighted(nx.complete_graph(len(graph)), seed, (0, 9))
        return as_network(graph), 0, list(graph)
    network = as_network(graph)
    if protocol.directed:
        back = np.random.default_rng(seed).permutation(network.costs)
        network = Network.from_links(len(graph), network.tails, network.heads, network.costs, back)
    if protocol.all_to_all:
        network = AllToAll(network).network
    return network, *random_group(graph, seed)


def traced(name, network, source, receivers, **settings):
    rows = []
    if PROTOCOLS[name].asynchronous:
        settings.setdefault("delays", "random")
    outcome = emulate(name, network, source, receivers, Settings(trace=rows.extend, **settings))
    return outcome, rows


def test_the_trace_recounts_and_every_message_fits_a_real_link_once_a_round(name):
    for seed in range(25):
        network, source, receivers = case(name, seed)
        outcome, rows = traced(name, network, source, receivers)
        for phase in outcome.phases:
            own = [row for row in rows if row.phase == phase.name]
            assert (len(own), sum(row.bits for row in own)) == (phase.messages, phase.bits)
            assert len({row.round for row in own}) <= phase.rounds
        assert len(rows) == sum(phase.messages for phase in outcome.phases)
        assert [row.round for row in rows] == sorted(row.round for row in rows)
        assert 1 == rows[0].round <= rows[-1].round <= sum(p.rounds for p in outcome.phases)
        loads = Counter(row.link for row in rows)
        assert outcome.link_messages.tolist() == [loads[i] for i in range(network.link_count)]

        assert len({(row.round, row.sender, row.link) for row in rows}) == len(rows)
        word = Fabric(network, source).word_bits
        dearest = int(max(network.costs.max(), network.reverse_costs.max(), 1))
        assert word == max(3, (network.node_count * dearest).bit_length())
        if PROTOCOLS[name].one_way:  # It also holds a port's number.
            word = max(word, int(np.bincount([*network.tails, *network.heads]).max()).bit_length())
        for row in rows:
            assert {row.sender, row.receiver} == {network.tails[row.link], network.heads[row.link]}
            words = [int(part.partition("=")[2]) for part in row.payload.split()[1:]]
            assert row.bits == 4 + word * len(words) <= 4 + 5 * word
            assert all(0 <= value < 2**word for value in words)


def test_tracing_changes_nothing(name):
    for seed in range(10):
        problem = case(name, seed)
        with_trace, _ = traced(name, *problem)
        delays = "random" if PROTOCOLS[name].asynchronous else None
        without = emulate(name, *problem, Settings(delays=delays))
        assert (without.phases, without.timing) == (with_trace.phases, with_trace.timing)
        assert without.parent_links.tolist() == with_trace.parent_links.tolist()


def test_compiled_and_interpreted_runs_give_one_trace(name):
    for seed in range(6):
        problem = case(name, seed, largest=20)
        compiled, rows = traced(name, *problem)
        interpreted, same_rows = traced(name, *problem, interpreted=True)
        assert rows == same_rows
        assert (compiled.phases, compiled.timing) == (interpreted.phases, interpreted.timing)
        assert compiled.parent_links.tolist() == interpreted.parent_links.tolist()


def test_the_order_of_the_links_given_does_not_matter(name):
    for seed in range(10):
        network, source, receivers = case(name, seed)
        order = np.random.default_rng(seed).permutation(network.link_count)
        columns = (network.heads, network.tails, network.reverse_costs, network.costs)
        shuffled = Network.from_links(network.node_count, *(column[order] for column in columns))
        _, rows = traced(name, network, source, receivers)
        assert traced(name, shuffled, source, receivers[::-1])[1] == rows


def test_news_of_a_changed_cost_travels_one_hop_a_round(name):
    protocol, noticed = PROTOCOLS[name], 0
    clique = protocol.clique or protocol.all_to_all
    delays = "link" if PROTOCOLS[name].asynchronous else None  # All equal, so that time is hops.
    for seed in range(20):
        rng = random.Random(seed)
        graph = weighted(nx.complete_graph(9) if clique else nx.grid_2d_graph(3, 14), seed, (1, 9))
        links = list(graph.edges)
        graph.edges[links[0]]["weight"] = 100  # It fixes the word size.
        source, receivers = (
            (0, list(graph))
            if clique
            else random_group(graph, seed, most=None if protocol.local else 5)
        )
        link = rng.choice(links[1:])
        hops = nx.multi_source_dijkstra_path_length(graph, set(link), weight=lambda *_: 1)
        traces = []
        for cost in (0, 50):
            graph.edges[link]["weight"] = cost
            network = replace(as_network(graph), delays_ns=np.ones(len(links), np.int64))
            traces.append(set(traced(name, network, source, receivers, delays=delays)[1]))
        changed = traces[0] ^ traces[1]
        assert all(row.round > hops[row.sender] for row in changed)
        if not delays:
            # All are still building the BFS tree then, so also count from a cost's first use.
            first = min((row.round for row in changed), default=0)
            assert all(
                row.round >= first + hops[row.sender] for row in changed if row.phase == "spf"
            )
        noticed += bool(changed)
    assert noticed >= 10


def test_a_budget_is_met_exactly(name):
    problem = case(name, 3)
    outcome, rows = traced(name, *problem)
    overhead = outcome.timing[1] if outcome.timing else 0
    needs = {"rounds": sum(p.rounds for p in outcome.phases), "messages": len(rows) + overhead}
    for unit, need in needs.items():
        assert traced(name, *problem, **{f"max_{unit}": need})[1] == rows
        with pytest.raises(OverBudgetError, match=unit):
            traced(name, *problem, **{f"max_{unit}": need - 1})


def test_the_synchronizer_changes_nothing_but_adds_its_own_messages(name):
    for seed in range(8):
        problem = network, _, _ = case(name, seed, largest=20)
        plain, rows = traced(name, *problem, seed=seed)
        timed, timed_rows = traced(name, *problem, delays="random", seed=seed)
        assert timed.parent_links.tolist() == plain.parent_links.tolist()
        if PROTOCOLS[name].asynchronous:
            assert timed.timing[1] == 0
        else:
            assert (timed_rows, timed.phases) == (rows, plain.phases)
            rounds, tree_links = sum(p.rounds for p in plain.phases), network.node_count - 1
            # Its tree, an ack for each message, a pulse and a report each round, a last pulse.
            expected = 2 * network.link_count + len(rows) + (2 * rounds + 1) * tree_links
            assert timed.timing[1] == expected


def test_words_suffice_where_they_are_tightest(name):
    """With unit costs and 2^k - 1 nodes, a word holds n and nothing larger."""
    delays = "random" if PROTOCOLS[name].asynchronous else None
    for count in (7, 15, 31, 63):
        shapes = [nx.path_graph(count), nx.cycle_graph(count), nx.lollipop_graph(4, count - 4)]
        for shape in [nx.complete_graph(count)] if PROTOCOLS[name].clique else shapes:
            network = as_network(weighted(shape, costs=(1, 1)))
            network = AllToAll(network).network if PROTOCOLS[name].all_to_all else network
            for receivers in ([], [count - 1], range(count)):
                if len(receivers) == count or not PROTOCOLS[name].clique:
                    outcome = emulate(name, network, 0, receivers, Settings(delays=delays))
                    assert all(outcome.parent_links[node] >= 0 for node in receivers if node)


def test_saving_memory_as_on_a_large_network_changes_nothing(name, monkeypatch):
    problems = [case(name, seed, largest=60) for seed in range(6)]
    expected = [traced(name, *problem)[1] for problem in problems]
    for module in (cells, stages, variables):
        monkeypatch.setattr(module, "MANY_ROWS", 1)
    assert [traced(name, *problem)[1] for problem in problems] == expected
