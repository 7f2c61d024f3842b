"""Network files as networkx, numpy, pandas, R and Gephi write them."""

import networkx as nx
import numpy as np
import pytest

from dgdnet_data.graphs.build import build_graph
from dgdnet_data.graphs.edge_list import read_edges
from dgdnet_data.graphs.positions import read_positions
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Network


@pytest.mark.parametrize(
    "write",
    [
        nx.write_edgelist,
        nx.write_weighted_edgelist,
        nx.write_graphml,
        lambda graph, path: nx.write_edgelist(graph, path, delimiter=","),
        lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph)),
        lambda graph, path: np.savetxt(path, np.triu(nx.to_numpy_array(graph)), "%d", ","),
        lambda graph, path: np.savetxt(path, graph.edges, header="source target"),
    ],
)
def test_the_karate_club(tmp_path, write):
    club = nx.karate_club_graph()
    write(club, path := tmp_path / "club.txt")
    graph = build_graph(Network(edges=str(path)))
    assert list(graph) == list(map(str, club))
    assert nx.utils.edges_equal(graph.edges, nx.relabel_nodes(club, str).edges)
    assert graph.graph["delivery"] == {}


def test_a_grid_with_attributes(tmp_path):
    grid = nx.grid_2d_graph(2, 3)
    for name, value in {"kind": "a, b", "weight": 0.1, "delivery": np.float64(0.75)}.items():
        nx.set_edge_attributes(grid, value, name)
    nx.write_edgelist(grid, path := tmp_path / "grid.txt")
    assert read_edges(path).edges == [(str(a), str(b), 0.75) for a, b in grid.edges]


@pytest.mark.parametrize(
    ("content", "links"),
    [
        ('"from" "to"\n"1" 4 5\n"2" 5 6\n', "45 56"),
        ('"","V1","V2"\n"1",4,5\n"2",5,6\n', "45 56"),
        (",0,1\n0,0,1\n1,1,2\n", "01 12"),
        ("0,1\na,b\nb,c\n", "ab bc"),
        ("0,a,b\n1,b,c\n", "ab bc"),
        ("id,u,v\n1,a,b\n2,b,c\n", "ab bc"),
        ("# from to loss\na b 0.1\nb c 0\n", "ab bc"),
        ("src,dst,loss_probability,delivery_time\na,b,0.1,0.2\nb,c,0,0.3\n", "ab bc"),
        ("source,target,weight\n0,1,1\n0,2,1\n0,3,1\n", "01 02 03"),
        ('"V1" "V2" "V3"\n"1" 0 1 0\n"2" 0 0 1\n"3" 1 0 0\n', "12 23 31"),
        (";b;a;c\na;1;;\nb;;;1\nc;;1;\n", "ab bc ca"),
        ("a,b,c\nFalse,True,False\nFalse,False,True\nTrue,False,False\n", "ab bc ca"),
        ("a,b\n#b,d\nb,c\n", "ab bc"),
        ("1 2\n#2 4\n2 3\n", "12 23"),
    ],
)
def test_links_without_delivery(save, content, links):
    assert read_edges(save(content)).edges == [(a, b, None) for a, b in links.split()]


@pytest.mark.parametrize(
    "content",
    [
        "0 1 0.5\n1 2 0.5\n2 0 0.5\n",
        "from,to\n0,1,0.5\n1,2,0.5\n2,0,0.5\n",
        "from,to,transmission_probability\n0,1,0.5\n1,2,0.5\n2,0,0.5\n",
        "tx,rx,rssi,PDR (%)\n0,1,-70,50\n1,2,-80,50\n2,0,-90,50\n",
        "from,to,loss,link_reliability\n0,1,0,50%\n1,2,0,50%\n2,0,0,50%\n",
    ],
)
def test_links_with_delivery(save, content):
    assert read_edges(save(content)).edges == [("0", "1", 0.5), ("1", "2", 0.5), ("2", "0", 0.5)]


def test_gephi_says_which_links_run_both_ways(save):
    path = save("Source,Target,Type\na,b,Undirected\nb,c,Directed\nc,a,Directed\n")
    assert set(map("".join, build_graph(Network(edges=str(path), directed=True)).edges)) == {"ab", "ba", "bc", "ca"}


@pytest.mark.parametrize(
    ("content", "ids"),
    [
        ('"id" "x" "y"\n"1" "a" 0.5 0\n"2" "b" 1 2\n', ["a", "b"]),
        ('"x" "y"\n"a" 0.5 0\n"b" 1 2\n', ["a", "b"]),
        ("X,id,east,north\n1,a,0.5,0\n2,b,1,2\n", ["a", "b"]),
        ("Unnamed: 0,code,x_km,y_km,temp\n0,a,0.5,0,20\n1,b,1,2,30\n", ["a", "b"]),
        ("site,sensor,x,y\nhall,a,0.5,0\nhall,b,1,2\n", ["a", "b"]),
        ("index,mote,u,v\n0,7,0.5,0\n1,9,1,2\n", ["7", "9"]),
        (",0,1\n0,0.5,0\n1,1,2\n", ["0", "1"]),
        ("0,1\n0.5,0.0\n1.0,2.0\n", ["0", "1"]),
        ("x,y\n0.5,0\n1,2\n", ["0", "1"]),
        ("# x,y,battery\n0.5,0,90\n1,2,80\n", ["0", "1"]),
        ("# x y positions\n1 0.5 0\n2 1 2\n", ["1", "2"]),
        ("0.5 0 a\n1 2 b\n", ["a", "b"]),
        ("#1 0.5 0\n#2 1 2\n", ["#1", "#2"]),
        ("id,x,y\n#a,0.5,0\n#b,1,2\n", ["#a", "#b"]),
        ("1 0.5 0\n#2 7 7\n3 1 2\n", ["1", "3"]),
    ],
)
def test_positions(save, content, ids):
    assert read_positions(save(content)).places == dict(zip(ids, [(0.5, 0), (1, 2)], strict=True))


def test_ids_from_elsewhere_settle_a_line_with_a_hash(save):
    path = save("id,x,y\ngw,0,0\n#north,1,0\nrelay,1,1\n")
    assert "passed over line 3" in read_positions(path).report.notes[1]
    assert list(read_positions(path, {"#north"}).places) == ["gw", "#north", "relay"]


def test_a_guess_at_a_third_axis_is_warned_of(save):
    assert "columns 2, 3, 4" in read_positions(save("a 0 0 90\nb 1 0 80\n")).report.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",a,b,c\na,0,1,1\nb,1,0,o\nc,1,1,0\n", 'line 3: "o" is no entry'),
        (",a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0\nTotal,2,2,2\n", "has 4 rows and 3 columns"),
        ("a b c\nb c\n", "an agent and its neighbours"),
        ("graph [\n  node [\n", "GML format"),
    ],
)
def test_refusals(save, content, message):
    with pytest.raises(InputError, match=message):
        read_edges(save(content))


def test_too_many_positions_are_refused_before_they_are_parsed(save):
    with pytest.raises(InputError, match="more than 1,000,000 rows"):
        read_positions(save("a,0,0\n" * 1_100_000))
