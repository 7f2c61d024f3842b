"""Latitude and longitude, against scikit-learn's haversine distances."""

import re

import numpy as np
import pytest
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import pdist, squareform
from sklearn.metrics.pairwise import haversine_distances

from dgdnet_data.graphs.build import build_graph
from dgdnet_protocol.errors import InputError
from dgdnet_protocol.settings import Network
from tests.paths import SHARED, needs_shared


def distances_m(degrees):
    return 6_371_008.8 * haversine_distances(np.radians(degrees))


def assert_links_within(graph, degrees, radius_m):
    place = {agent: index for index, agent in enumerate(graph)}
    expected = np.argwhere(np.triu(distances_m(degrees) <= radius_m, 1)).tolist()
    assert sorted(sorted([place[a], place[b]]) for a, b in graph.edges) == expected


@pytest.fixture
def build(save):
    def build(content, **keys):
        if not isinstance(content, str):
            content = "lat,lon\n" + "".join(f"{lat!r},{lon!r}\n" for lat, lon in content.tolist())
        return build_graph(Network(positions=str(save(content)), **keys))

    return build


@pytest.mark.parametrize(
    ("corner", "size"),
    [((52, 13), (0.1, 0.1)), ((-17, 179.5), (1, 1)), ((89, -180), (1, 360)), ((-90, -180), (180, 360))],
    ids=["a town", "the date line", "the pole", "the globe"],
)
def test_the_radius_advised_joins_all_and_gives_the_links_by_great_circle(build, corner, size):
    degrees = corner + np.random.default_rng(0).random((60, 2)) * size
    degrees[:, 1] = (degrees[:, 1] + 180) % 360 - 180
    with pytest.raises(InputError, match="radius_m to") as refusal:
        build(degrees, radius_m=1.0)
    advised = float(re.search(r"radius_m to (\S+)", str(refusal.value))[1])
    longest = linkage(squareform(distances_m(degrees), checks=False), "single")[-1, 2]
    assert longest <= advised <= 1.001 * longest
    assert_links_within(build(degrees, radius_m=advised), degrees, advised)


def test_the_map_has_north_up_and_true_distances_across_the_date_line(build):
    degrees = np.array([[60, 179.99], [60, -179.99], [60.01, 179.99]])
    west, east, north = drawn = np.array([place for _, place in build(degrees).nodes(data="position")])
    assert east[0] > west[0]
    assert north[1] > west[1]
    np.testing.assert_allclose(squareform(pdist(drawn)), distances_m(degrees), rtol=1e-3)


@pytest.mark.parametrize(
    "content",
    [
        'No,Latitude,Longitude,Name,Altitude\n1,-33.5,-70.4,"a",500\n2,-33.501,-70.4,"b",900\n',
        "type,latitude,longitude,name\nW,-33.5,-70.4,a\nW,-33.501,-70.4,b\n",
        "time,device_id,gps_lat,gps_lng\n10:00,a,-33.5,-70.4\n10:01,b,-33.501,-70.4\n",
        "device;Longitude (°);Latitude (°)\na;-70,4;-33,5\nb;-70,4;-33,501\n",
        "name,lat,lon\na,33°30'S,70°24'W\nb,33°30'03.6\"S,W70 24.0\n",
        "id,lat,lon\n-,deg,deg\na,-33.5,-70.4\nb,-33.501,-70.4\n",
        "id,x,y,lat,lon\na,0,0,-33.5,-70.4\nb,5,5,-33.501,-70.4\n",
        "X,Y,fid,name\n-70.4,-33.5,1,a\n-70.4,-33.501,2,b\n",
        "name,geometry\na,POINT (-70.4 -33.5)\nb,POINT (-70.4 -33.501)\n",
        "a -118.4 -33.5\nb -118.4 -33.501\n",
    ],
)
def test_exports_of_gps_and_gis(build, content):
    graph = build(content, radius_m=112.0)
    assert list(graph.edges) == [("a", "b")]
    np.testing.assert_allclose(graph.nodes["a"]["position"], (0, 55.6), atol=0.1)
    assert not graph.graph["warnings"]


@pytest.mark.parametrize(
    ("content", "warns"),
    [("id,lat,lon\na,0,0\nb,0,1\n", True), ("a 52.5 13.4\nb 52.51 13.4\n", True), ("a 52.5 13.4\nb 55 13\n", False)],
)
def test_a_radius_in_degrees_is_warned_of(build, content, warns):
    assert ("radius_m" in "".join(build(content, radius=5.0).graph["warnings"])) == warns


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("id,x,y\na,0,0\nb,30,20\n", {}, "radius_m needs latitude and longitude"),
        ("a,52.5,13.4\nb,52.501,13.4\n", {}, "name them lat and lon"),
        ("id,lat,lon\na,34,-118\nb,-118,34\n", {}, "line 3.*swapped"),
        ("id,lat,lon\na,0,0\n", {"radius": 1.0}, "both set"),
    ],
)
def test_refusals(build, content, keys, message):
    with pytest.raises(InputError, match=message):
        build(content, radius_m=100.0, **keys)


@needs_shared
def test_the_sensors_of_los_angeles():
    path = SHARED / "la_locations.csv"
    degrees = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(2, 3))
    assert_links_within(build_graph(Network(positions=str(path), radius_m=7000.0)), degrees, 7000)
    flat = build_graph(Network(positions=str(path), radius=5.0))
    assert (next(iter(flat)), flat.size()) == ("773869", 21_321)
    assert "radius_m" in flat.graph["warnings"][0]
