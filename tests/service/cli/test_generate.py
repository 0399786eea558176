import pytest
from click.testing import CliRunner

import treecast
from tests.service.formats.support import read
from treecast.cli.generate import generate


@pytest.mark.parametrize(
    ("command", "nodes"),
    [
        ("fat-tree 4", 20),
        ("leaf-spine 4 2 --max-cost 5", 6),
        ("grid 2 3", 6),
        ("waxman 9 --degree 3 --alpha 0.3", 9),
        ("scale-free 8 --attach 1", 8),
    ],
)
def test_each_family(command, nodes):
    topology = read(CliRunner().invoke(generate, f"{command} --terminals 3 --seed 4").stdout)
    assert (len(topology.nodes), len(topology.terminals)) == (nodes, 3)


def test_the_suffix_chooses_the_format(tmp_path):
    path = tmp_path / "grid.graphml"
    CliRunner().invoke(generate, ["grid", "2", "2", "-o", str(path)])
    assert len(treecast.load(path, format="graphml").tails) == 4


def test_terminals_are_not_dropped_silently():
    result = CliRunner().invoke(generate, "grid 2 2 --terminals 2 --format csv")
    assert (result.exit_code, "cannot hold terminals" in result.stderr) == (2, True)
