import pytest

from dgdnet_data.graphs.edge_list import read_edges
from dgdnet_data.graphs.positions import read_positions
from dgdnet_protocol.errors import InputError

PATH = [("a", "b", None), ("b", "c", None)]


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ("a,b\nb,c\n", PATH),
        ("from,to\na,b\nb,c\n", PATH),
        ("Source Target\na b\nb c\n", PATH),
        ("node1,node2\na,b\nb,c\n", PATH),
        ("to,from\nb,a\nc,b\n", PATH),
        ("from,to,remark\na,b,old\nb,c,\n", PATH),
        ("a,b\n", PATH[:1]),
        ("a,b\nc,d\n", [("a", "b", None), ("c", "d", None)]),
        ("node1,node2\nnode3,node4\n", [("node1", "node2", None), ("node3", "node4", None)]),
        ("source,target\ntarget,c\n", [("source", "target", None), ("target", "c", None)]),
        ("von,nach\n1,2\n", [("1", "2", None)]),
        ("gw,hub\nhub,1\n1,2\n", [("gw", "hub", None), ("hub", "1", None), ("1", "2", None)]),
        ("0,1\n1,02\n", [("0", "1", None), ("1", "02", None)]),
        ("mote 1,mote 2\nmote 2,mote 3\n", [("mote 1", "mote 2", None), ("mote 2", "mote 3", None)]),
        ("a b\nb c 0,5\nc a\n", [("a", "b", None), ("b", "c", 0.5), ("c", "a", None)]),
    ],
)
def test_a_header_is_told_from_an_edge(save, content, edges):
    assert read_edges(save(content)).edges == edges


@pytest.mark.parametrize(
    "content",
    [
        "x,y,id\n1,2,a\n3,4,b\n",
        "id,room,x,y,battery\na,hall,1,2,9\nb,lab,3,4,9\n",
        "id,x,y\n,m,m\na,1,2\nb,3,4\n",
    ],
)
def test_a_header_says_which_columns_are_coordinates(save, content):
    assert read_positions(save(content)).places == {"a": (1, 2), "b": (3, 4)}


@pytest.mark.parametrize(
    ("reader", "content", "message"),
    [
        (read_positions, "a,1,2\na,3,4\n", 'line 2: the id "a" is repeated'),
        (read_positions, "a,1,oops\nb,3,4\nc,5,6\n", 'line 1: "oops"'),
        (read_positions, "id,x,y\na,?,?\nb,3,4\nc,5,6\n", "line 2"),
        (read_positions, "a,1\nb,3,4\nc,5,6\n", "line 1: a cell is missing"),
        (read_positions, "a,1,2,3\nb,3,4\nc,5,6\n", "line 1: this row has 4 cells"),
        (read_positions, "a;1,234;2\n", "line 1.*could be 1234"),
        (read_positions, "a,1,2\nb,3,4\nTotal,4,6\n", "line 3.*summary"),
        (read_positions, "id,x,y\n", "no positions"),
        (read_edges, "from,to,pdr\na,b,90\n", 'line 2: "90" is not a probability.*delivery_percent'),
        (read_edges, "a,b,0.5\nb,c,high\n", 'line 2: "high"'),
        (read_edges, "a,b\nb\nb,c\n", "line 2.*not an edge"),
        (read_edges, "to,p\na,0.5\n", "two ends"),
        (read_edges, "from,to\n", "no edges"),
    ],
)
def test_refusals(save, reader, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        reader(save(content))
