"""Small files with the shape of public ones, each with its right reading."""

import json
from pathlib import Path

import pytest

import treecast
from tests.datasets import ROOT
from tests.service.formats.support import noted
from treecast.errors import FormatError

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", EXPECTED)
def test_a_case_reads_as_expected(name):
    check(CASES / name, EXPECTED[name])


@pytest.mark.datasets
def test_the_cases_beside_the_data_sets_read_as_expected():
    folder = ROOT.parent / "cases"
    if not folder.is_dir():
        pytest.skip("there are no cases beside the data sets")
    for name, case in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items():
        case.pop("or_noted_naming", None)  # A note will not do: these are read rightly.
        try:
            check(folder / name, case)
        except FormatError as error:
            if "or_refused_naming" not in case or case["or_refused_naming"] not in str(error):
                raise


def check(path, case):
    topology = treecast.load(path, weight=case.get("weight"))
    assert (len(topology.nodes), len(topology.tails)) == (case["nodes"], case["links"])
    tree = treecast.solve(topology, case["source"], case["receivers"], "spt", interpreted=True)
    if "or_noted_naming" in case:
        assert noted(topology, case["or_noted_naming"])
    else:
        assert tree.cost == case["cost"]
    if "ports" in case:
        ports = [[hop.parent, hop.parent_port, hop.child, hop.child_port] for hop in tree.links]
        assert ports == case["ports"]
