from treecast.controller.rules.ordering import Ordering
from treecast.v1.group_pb2 import RuleUpdate

FAILOVER = 0x70000001


def flow(node, address, tree, **more):
    return RuleUpdate(node=node, flow={"address": address, "switch_group_id": tree}, **more)


def replication(node, tree, *failovers):
    rule = {"switch_group_id": tree, "failover_group_ids": failovers}
    return RuleUpdate(node=node, replication=rule)


def shape(ordering, *updates):
    chains = ordering.chains(updates)
    return [[[updates.index(one) for one in step] for step in chain] for chain in chains]


def test_unrelated_groups_go_side_by_side_and_each_keeps_its_order():
    first = replication("a", 1), flow("a", "239.0.0.1", 1)
    second = replication("a", 2), flow("b", "239.0.0.2", 2)
    assert shape(Ordering(), *first, *second, replication("b", 1)) == [[[0, 1], [4]], [[2], [3]]]


def test_what_earlier_batches_related_stays_in_order():
    ordering = Ordering()
    ordering.learn(
        [flow("a", "239.0.0.1", 1), flow("a", "239.0.0.1", 2), replication("a", 2, FAILOVER)]
    )
    failover = RuleUpdate(node="c", failover={"switch_group_id": FAILOVER})
    assert shape(ordering, replication("a", 1), replication("b", 2), failover) == [[[0], [1], [2]]]


def test_an_id_that_changes_hands_and_an_atomic_pair_tie_groups_together():
    ordering = Ordering()
    ordering.learn([flow("a", "239.0.0.1", 1), flow("a", "239.0.0.1", 2)])
    assert shape(ordering, replication("a", 2), flow("b", "239.0.0.9", 1)) == [[[0], [1]]]
    pair = flow("a", "239.0.0.3", 3, atomic_with_next=True), flow("a", "239.0.0.4", 4)
    assert shape(Ordering(), *pair) == [[[0, 1]]]
