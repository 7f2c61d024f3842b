import networkx as nx
import pytest

from dgdnet_data.graphs.build import adopt_graph, build_graph
from dgdnet_optim.graphs.connectivity import connected_components
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Network

SHAPES = ["ring", "path", "star", "complete", "grid", "exponential", "random"]


def build(ids=None, **keys):
    return build_graph(Network(**keys), ids)


def test_the_default_is_a_ring_of_eight():
    assert nx.utils.edges_equal(build().edges, nx.cycle_graph("01234567").edges)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("topology", SHAPES)
def test_every_size_is_connected_and_in_order(topology, directed):
    for n in range(1, 14):
        graph = build(topology=topology, agents=n, directed=directed)
        assert connected_components(graph) == [list(graph)] == [[str(i) for i in range(n)]]
        assert graph.is_directed() == directed
        assert nx.number_of_selfloops(graph) == 0


@pytest.mark.parametrize(
    ("topology", "n", "expected"),
    [
        ("ring", 2, nx.path_graph(2)),
        ("path", 5, nx.path_graph(5)),
        ("complete", 5, nx.complete_graph(5)),
        ("grid", 12, nx.grid_2d_graph(3, 4)),
        ("grid", 7, nx.grid_2d_graph(3, 3).subgraph([divmod(i, 3) for i in range(7)])),
    ],
)
def test_shapes(topology, n, expected):
    assert nx.is_isomorphic(build(topology=topology, agents=n), expected)


def test_who_sends_to_whom():
    assert list(build(topology="star", agents=["hub", 5, "x"]).edges) == [("hub", "5"), ("hub", "x")]
    assert set(build(topology="exponential", agents=9, directed=True)["0"]) == {"1", "2", "4", "8"}
    assert set(build(directed=True)["3"]) == {"4"}
    assert set(build(topology="path", directed=True)["3"]) == {"2", "4"}


@pytest.mark.parametrize(
    ("n", "density", "directed", "links"),
    [
        (100, 0.3, False, 1485),
        (2001, 0.002, False, 4002),
        (50, 0.001, False, 49),
        (20, 0.3, True, 114),
        (50, 0.001, True, 50),
    ],
)
def test_random_graphs_have_an_exact_size_and_follow_the_seed(n, density, directed, links):
    first, again, other = (
        build(topology="random", agents=n, density=density, directed=directed, seed=seed) for seed in (1, 1, 2)
    )
    assert first.number_of_edges() == links
    assert len(connected_components(first)) == 1
    assert list(first.edges) == list(again.edges) != list(other.edges)


def test_a_matrix_alone_gives_the_agents_and_the_links():
    path = [[0.5, 0.5, 0.0], [0.5, 0.0, 0.5], [0.0, 0.5, 0.5]]
    assert list(build(weights=path).edges) == [("0", "1"), ("1", "2")]
    assert build(weights=path, topology="ring").number_of_edges() == 3
    one_way = [[0.5, 0.0, 0.5], [0.5, 0.5, 0.0], [0.0, 0.5, 0.5]]
    assert list(build(weights=one_way, directed=True).edges) == [("0", "1"), ("1", "2"), ("2", "0")]


def test_the_list_of_agents_sets_the_order():
    assert list(build(["b", "a"])) == ["b", "a"]
    assert list(build(["b", "a"], agents=["a", "b"])) == ["a", "b"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"agents": [1, "1"]}, "network.agents repeats the id 1"),
        ({"agents": []}, "names no agent"),
        ({"agents": ["a", ""]}, "network.agents: an agent id is empty"),
        ({"agents": 3, "ids": ["a", "b"]}, "is 3, but problem.split_by names 2"),
        (
            {"agents": ["a", "b"], "ids": ["a", "c"]},
            "only network.agents has b, and only problem.split_by has c",
        ),
        ({"topology": "geometric"}, "needs network.positions"),
        ({"topology": "file"}, "needs network.edges"),
        ({"topology": "complete", "agents": 100_000}, "4,999,950,000 links, and the limit is 2,000,000"),
        ({"topology": "random", "agents": 100_000}, "lower network.density"),
        ({"weights": "fastest", "agents": 201}, "at most 200 agents"),
        ({"weights": "max-degree", "directed": True}, "needs links that run both ways"),
        ({"weights": [[1.0, 0.0], [0.0, 1.0]]}, r"not connected. Its 2 parts are \[0\], \[1\]"),
    ],
)
def test_bad_settings_name_their_cause(keys, message):
    with pytest.raises(InputError, match=message):
        build(**keys)


def test_any_networkx_graph_is_adopted():
    given = nx.MultiGraph([(2, 1), (1, 2), (1, 1), (1, (0, 0))])
    given.nodes[2]["pos"] = [1, 2]
    given.edges[1, (0, 0), 0]["delivery"] = 0.5
    for graph in (adopt_graph(given), adopt_graph(adopt_graph(given))):
        assert dict(graph.nodes(data="position")) == {"2": (1.0, 2.0), "1": None, "(0, 0)": None}
        assert list(graph.edges) == [("2", "1"), ("1", "(0, 0)")]
        assert graph.graph["delivery"] == {("1", "(0, 0)"): 0.5, ("(0, 0)", "1"): 0.5}


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.Graph(), "names no agent"),
        (nx.Graph([(1, "1")]), "repeats the id 1"),
        (nx.DiGraph([(0, 1)]), "not strongly connected"),
        (nx.empty_graph(100), r"100 parts are \[0\], \[1\], \[2\], \[3\] and 96 more"),
        ([(0, 1)], "graph is a list"),
    ],
)
def test_a_bad_graph_is_refused(graph, message):
    with pytest.raises(InputError, match=message):
        adopt_graph(graph)


def test_parts_come_largest_first_and_in_agent_order():
    graph = nx.empty_graph("zyxwv")
    graph.add_edge("v", "x")
    assert connected_components(graph) == [["x", "v"], ["z"], ["y"], ["w"]]
