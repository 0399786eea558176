"""Small compressed files that stand for a great deal of nothing."""

import bz2
import gzip
import io
import lzma
import zipfile

import pytest
import zstandard

from tests.service.formats.support import RING, links, read, sample
from tests.service.formats.test_research import workbook
from treecast import FormatError, LimitError
from treecast.formats import loads, name_of


def zipped(data, **more):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {"links.csv": data, **more}.items():
            archive.writestr(name, content)
    return file.getvalue()


COMPRESSIONS = {
    "gzip": gzip.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "bzip2": bz2.compress,
    "zstd": zstandard.compress,
    "zip": zipped,
}
RING_CSV = sample("ring.csv").encode()


@pytest.mark.parametrize("kind", COMPRESSIONS)
def test_compression(kind):
    compress = COMPRESSIONS[kind]
    sizes = []
    assert links(loads(compress(RING_CSV), on_decompressed=sizes.append)) == RING
    assert sum(sizes) == len(RING_CSV)
    if kind != "zip":
        assert links(loads(compress(RING_CSV[:30]) + compress(RING_CSV[30:]))) == RING
    with pytest.raises(FormatError, match="cut short"):
        loads(compress(RING_CSV)[:-6])
    with pytest.raises(FormatError, match="in turn"):
        loads(compress(gzip.compress(RING_CSV)))


@pytest.mark.parametrize("kind", COMPRESSIONS)
def test_unpacking_stops_at_a_limit_or_at_the_callers_word(kind):
    data = COMPRESSIONS[kind](b"\n" * 2**24)
    sizes = []
    with pytest.raises(LimitError, match="once decompressed"):
        loads(data, max_bytes=2**23, on_decompressed=sizes.append)
    assert 0 < sum(sizes) <= 2**23

    def refuse(size):
        raise RuntimeError(size)

    with pytest.raises(RuntimeError) as stop:
        loads(data, on_decompressed=refuse)
    assert stop.value.args[0] <= 2**22


def test_an_archive_holds_one_file():
    with pytest.raises(FormatError, match="holds 2 files"):
        loads(zipped(RING_CSV, other=b"a b\n"))
    assert name_of("maps/ring.csv.xz") == "ring"


FILLER = {
    "JSON objects": ("[", "{},", "{}]"),
    "JSON lists": ('{"links": [', "[1,2,3,4,5,6],", "[]]}"),
    "comments": ("", "#x\n", "a b\n"),
    "blank rows": ("from,to\na,b\n", ",\n", ""),
    "headers": ("from,to\n", "from,to\n", ""),
    "STP": ("SECTION Comment\n", "x\n", "END\nEOF\n"),
    "SNDlib": ("NODES (\n", "\n", ")"),
    "REPETITA": ("NODES 1\nlabel\n", "#\n", ""),
    "BRITE": ("Topology: ( 1 Nodes, 0 Edges )\n", "x\n", ""),
    "Mininet": ("a-eth0<->b-eth1\n", "a-eth0<->b-eth1\n", ""),
    "CAIDA": ("1|2|-1\n", "\n", ""),
    "Rocketfuel": ("1 @a (0) -> =a r0\n", "-1 =b r1\n", ""),
    "NetBox": ("side_a_device,side_b_device\n", "\n", ""),
    "counts": ("9000000 9000000\n1 2 3\n", "\n", ""),
    "GML": ("graph [", " a 1", "]"),
    "GraphML": ("<graphml>", "<a/>", "</graphml>"),
    "SNDlib XML": ("<network><networkStructure>", "<a/>", ""),
    "DOT": ("graph {", ";", "}"),
    "YAML": ("topology:\n nodes:\n", " - 0\n", ""),
}


@pytest.mark.parametrize("kind", FILLER)
def test_filler_is_refused(kind, monkeypatch):
    # First, since a module that is imported later would keep the lowered limit.
    monkeypatch.setattr("treecast.formats.json_and_yaml.MAX_FILLER", 1000)
    monkeypatch.setattr("treecast.formats.limits.MAX_FILLER", 1000)
    monkeypatch.setattr("treecast.formats.limits.MAX_FILLER_LINES", 1000)
    opening, filler, closing = FILLER[kind]
    with pytest.raises(LimitError, match="more than 1,000"):
        read(opening + filler * 140_000 + closing)


def test_ten_million_empty_items_are_never_parsed(monkeypatch):
    monkeypatch.delattr("json.loads")
    with pytest.raises(LimitError, match="250,000 JSON items"):
        read("[" + "{}," * 10**7 + "{}]")


def test_yaml_aliases_count_as_what_they_stand_for():
    wide = "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9))
    with pytest.raises(LimitError, match="aliases"):
        read(f"a0: &a0 x\n{wide}topology:\n")
    deep = "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(200))
    for text in (f"a0: &a0 x\n{deep}topology:\n", "topology:\n a: " + "[" * 5000):
        with pytest.raises(LimitError, match="nesting"):
            read(text)


def test_dot_is_limited_in_nesting_and_in_what_lists_stand_for():
    with pytest.raises(LimitError, match="nesting"):
        read("graph " + "{" * 5000)
    nodes = " ".join(map(str, range(1000)))
    with pytest.raises(LimitError, match="stand for"):
        read(f"graph {{ {{{nodes}}} -- {{{nodes}}} }}")


@pytest.mark.parametrize(
    ("old", "new", "error", "message"),
    [
        (b"<sheetData>", b"<sheetData>" + b"<row/>" * 300_000, LimitError, "XML elements"),
        (b"<sheetData>", b"<a>" * 200, LimitError, "nesting"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY e "x">]><worksheet', FormatError, "entities"),
        (b'<row r="6"', b'<row r="99999999999"', LimitError, "rows"),
        (b'r="A1"', b'r="?"', FormatError, "damaged"),
    ],
    ids=["filler", "nesting", "entity", "gap", "damage"],
)
def test_a_workbook_is_within_the_limits(old, new, error, message):
    archive = zipfile.ZipFile(io.BytesIO(workbook(one=RING)))
    parts = {name: archive.read(name).replace(old, new) for name in archive.namelist()}
    with pytest.raises(error, match=message):
        loads(zipped(b"", **parts))


def test_a_workbook_counts_unpacked():
    data = workbook(one=RING)
    with pytest.raises(LimitError, match="once decompressed"):
        loads(data, max_bytes=len(data))
