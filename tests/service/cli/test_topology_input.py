import click
import pytest

from tests.service.formats.support import read, sample
from treecast import InvalidInputError
from treecast.cli.topology_input import choose_group

CITIES = read('from,to\n"Portland, OR",Portland\nPortland,São Paulo\nSão Paulo,OR\nOR,007\n')


@pytest.mark.parametrize(
    ("receivers", "expected"),
    [
        (["São Paulo, 007"], ["São Paulo", "007"]),
        (["Portland, OR"], ["Portland, OR"]),
        (["007,Portland, OR,São Paulo"], ["007", "Portland, OR", "São Paulo"]),
        (['"Portland, OR",OR'], ["Portland, OR", "OR"]),
        (["Portland,OR"], ["Portland", "OR"]),
        (["Portland", "OR,"], ["Portland", "OR"]),
        ([""], []),
    ],
)
def test_receivers(receivers, expected):
    assert choose_group(CITIES, "007", receivers) == ("007", expected)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_receivers_from_a_file(tmp_path, encoding):
    path = tmp_path / "members.txt"
    path.write_bytes("# Today\r\nName\r\nPortland, OR\r\n\r\nSão Paulo\r\n".encode(encoding))
    assert choose_group(CITIES, "007", ["OR"], str(path))[1] == ["OR", "Portland, OR", "São Paulo"]


def test_an_empty_members_file_is_no_empty_group(tmp_path):
    (path := tmp_path / "members.txt").touch()
    with pytest.raises(InvalidInputError, match="names no receivers"):
        choose_group(CITIES, "007", receivers_file=str(path))


def test_terminals_are_the_default_group():
    topology = read(sample("path.stp"))
    assert choose_group(topology, None) == (3, [1, 4])
    assert choose_group(topology, "2") == (2, [3, 1, 4])
    assert choose_group(topology, None, broadcast=True) == (3, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((None, ["OR"]), "name a --source"),
        (("OR",), "give --receivers"),
        (("OR", ["007"], None, True), "not both"),
    ],
)
def test_an_incomplete_group(arguments, message):
    with pytest.raises(click.UsageError, match=message):
        choose_group(CITIES, *arguments)
