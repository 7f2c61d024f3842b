import re

import networkx as nx
import numpy as np
import pytest
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import pdist, squareform

from dgdnet_data.graphs.build import build_graph
from dgdnet_optim.graphs.geometric import connecting_radius, pairs_within
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Network
from tests.paths import SHARED

MOTES = SHARED / "intel-lab-motes.txt"
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="p" for="edge" attr.name="delivery" attr.type="double"/>
  <key id="x" for="node" attr.name="x" attr.type="double"/>
  <key id="y" for="node" attr.name="y" attr.type="double"/>
  <graph edgedefault="undirected">
    <node id="Zürich"><data key="x">1.5</data><data key="y">2</data></node>
    <node id="Bern"/>
    <node id="Chur"/>
    <edge source="Zürich" target="Bern"><data key="p">0.75</data></edge>
    <edge source="Chur" target="Bern"/>
  </graph>
</graphml>
"""


@pytest.fixture
def build(tmp_path):
    def from_text(text, name="links.csv", key="edges", encoding="utf-8", **keys):
        (tmp_path / name).write_text(text, encoding)
        return build_graph(Network(**{key: str(tmp_path / name)}, **keys))

    return from_text


def test_a_row_holds_both_ways_unless_the_way_back_has_its_own(build):
    graph = build("from,to,delivery\na,b,0.9\nb,c,0.8\nc,b,0.7\na,c,0.5\nc,a,0\na,a,1\n")
    assert list(graph.edges) == [("a", "b"), ("b", "c")]
    assert graph.graph["delivery"] == {("a", "b"): 0.9, ("b", "a"): 0.9, ("b", "c"): 0.8, ("c", "b"): 0.7}


def test_directed_rows_are_as_written_and_numbers_are_in_order(build):
    graph = build("10,2\n2,1\n1,10\n", directed=True)
    assert list(graph) == ["1", "2", "10"]
    assert set(graph.edges) == {("10", "2"), ("2", "1"), ("1", "10")}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n4,5\n", r"parts are \[3, 4, 5\], \[1, 2\]; add links between them to .*links.csv"),
        ("1,2,0.5\n1,2,0.6\n", "from 1 to 2"),
    ],
)
def test_a_bad_edge_list_is_refused(build, text, message):
    with pytest.raises(InputError, match=message):
        build(text)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GRAPHML, "utf-8"),
        ("\n" + GRAPHML, "utf-8-sig"),
        (GRAPHML, "utf-16"),
        (GRAPHML.replace("UTF-8", "cp850"), "cp850"),
        (re.sub(' xmlns=".*"', "", GRAPHML), "utf-8"),
    ],
    ids=["plain", "mark and blank line", "utf-16", "declared code page", "no namespace"],
)
def test_graphml(build, text, encoding):
    graph = build(text, "net.graphml", encoding=encoding)
    assert list(graph.nodes(data="position")) == [("Zürich", (1.5, 2.0)), ("Bern", None), ("Chur", None)]
    assert list(graph.edges) == [("Zürich", "Bern"), ("Bern", "Chur")]
    assert graph.graph["delivery"] == {("Zürich", "Bern"): 0.75, ("Bern", "Zürich"): 0.75}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</graphml>", "", "not valid GraphML"),
        ("0.75", "often", "not valid GraphML.*often"),
        ("0.75", "75", "from Zürich to Bern is 75.0; give a number from 0 to 1"),
        (' target="Bern"/>', "/>", "lacks its"),
    ],
)
def test_bad_graphml_is_refused(build, old, new, message):
    with pytest.raises(InputError, match=message):
        build(GRAPHML.replace(old, new), "net.graphml")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.graphml"):
        build_graph(Network(edges=str(tmp_path / "gone.graphml")))


def test_the_radius_is_inclusive_and_the_one_advised_connects(build):
    text = "id,x,y\na,0.1,0\nb,0.4,0\nc,1.4,1\n"
    with pytest.raises(InputError, match=r"\[a, b\], \[c\]; set network.radius to 1.415 or more"):
        build(text, key="positions", radius=0.3)
    assert build(text, key="positions", radius=1.415).number_of_edges() == 2
    ring = build(text, key="positions")
    assert (ring.number_of_edges(), ring.nodes["c"]["position"]) == (3, (1.4, 1.0))


@pytest.mark.skipif(not MOTES.exists(), reason="the Intel Lab positions are not here")
def test_the_intel_lab():
    graph = build_graph(Network(topology="geometric", positions=str(MOTES), radius=8.0))
    assert (len(graph), graph.number_of_edges(), nx.diameter(graph)) == (54, 153, 9)


@pytest.fixture(params=[1000, 10], ids=["every pair", "scipy"])
def either_way(request, monkeypatch):
    monkeypatch.setattr("dgdnet_optim.graphs.geometric._FEW_POINTS", request.param)


def test_pairs_agree_with_all_distances(either_way):
    points = np.random.default_rng(0).random((200, 2))
    expected = np.argwhere(np.triu(squareform(pdist(points) <= 0.1)))
    np.testing.assert_array_equal(pairs_within(points, 0.1), expected)


@pytest.mark.parametrize("spread", [[1, 1], [1, 0], [1, 1, 1], [1, 1, 1, 1]])
def test_the_connecting_radius_is_the_last_merge_of_single_linkage(either_way, spread):
    points = np.random.default_rng(0).random((200, len(spread))) * spread
    longest = linkage(points, "single")[-1, 2]
    assert longest <= connecting_radius(points) <= 1.001 * longest


@pytest.mark.parametrize("domain", ['for="all"', ""])
def test_nested_graphs_and_defaults_for_all(build, domain):
    text = f"""<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
      <key id="p" {domain} attr.name="delivery" attr.type="double"><default>0.5</default></key>
      <graph edgedefault="undirected">
        <node id="gw"/>
        <node id="hall"><graph edgedefault="undirected">
          <node id="a"/>
          <node id="rack"><graph edgedefault="undirected"><node id="b"/></graph></node>
          <edge source="a" target="b"><data key="p">0.9</data></edge>
        </graph></node>
        <edge source="gw" target="a"/>
        <edge source="rack" target="b" directed="true"/>
      </graph>
    </graphml>"""
    graph = build(text, "net.graphml")
    assert list(graph) == ["gw", "a", "rack", "b"]
    assert {link: graph.graph["delivery"][link] for link in graph.edges} == {
        ("gw", "a"): 0.5,
        ("a", "b"): 0.9,
        ("rack", "b"): 0.5,
    }
    assert '"hall"' in graph.graph["notes"][1]


def test_graphml_in_degrees_is_drawn_as_a_map(build):
    given = nx.path_graph("ab")
    nx.set_node_attributes(given, {"a": {"Latitude": 0.0, "Longitude": 9.0}, "b": {"Latitude": 1.0, "Longitude": 9.0}})
    graph = build("\n".join(nx.generate_graphml(given)), "net.graphml")
    np.testing.assert_allclose(graph.nodes["b"]["position"], (0, 111_195 / 2), atol=1)
