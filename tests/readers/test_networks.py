"""Graphs, positions and matrices."""

import networkx as nx
import numpy as np
import pytest

from gossipopt.errors import InputError
from gossipopt.readers.graphs import read_graph
from gossipopt.readers.matrices import read_matrix
from gossipopt.readers.positions import read_positions
from tests.support.data import public_data


def named_edges(graph):
    return {frozenset(graph.names[node] for node in edge) for edge in graph.edges}


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_edgelist])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_what_networkx_writes(tmp_path, write, encoding):
    graph = nx.relabel_nodes(nx.petersen_graph(), lambda node: f"Süd{node}")
    nx.set_edge_attributes(graph, 2.5, "weight")
    write(graph, path := tmp_path / "graph")
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert named_edges(read_graph(path)) == set(map(frozenset, graph.edges))


@pytest.mark.parametrize(
    "content",
    [
        "n1 n2\nn2 n10\n",
        "# FromNodeId\tToNodeId\nn10\tn2\nn2\tn1\nn1\tn2\nn1\tn1\n",
        "weight;Target;Source\n1,5;n2;n1\n2;n10;n2\n",
        "left,right\nn1,n2\nn2,n10\n",
    ],
)
def test_edge_lists(save, content):
    graph = read_graph(save(content))
    assert (graph.names, graph.edges.tolist()) == (["n1", "n2", "n10"], [[0, 1], [1, 2]])


def test_a_town_has_one_spelling_but_letters_keep_their_case(save):
    graph = read_graph(save("from,to\nBern,a\nBERN,A\nBern,A\n"))
    assert graph.names == ["A", "Bern", "a"]
    assert "'BERN' was taken for 'Bern'" in graph.warnings[0]


@pytest.mark.parametrize(("name", "nodes", "edges"), [("Abilene", 11, 14), ("Geant2012", 40, 61)])
def test_the_topology_zoo_reads_alike_in_both_formats(name, nodes, edges):
    gml, graphml = (read_graph(public_data(f"topology-zoo/{name}.{kind}")) for kind in ("gml", "graphml"))
    assert (len(gml.names), len(gml.edges)) == (nodes, edges)
    assert named_edges(gml) == named_edges(graphml)
    np.testing.assert_allclose(gml.positions, graphml.positions)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("graph [ node [ id 0 ] edge [ source 0 target 7 ] ]", "not valid GML"),
        ("graph [ node [ id 0 ", "not valid GML"),
        ("<graphml><graph>", "not valid GraphML.*line 1"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "XML entities"),
        ("graph [ ]", "no nodes"),
        ("source,target\na,b\nb,\n", "line 3.*is missing"),
    ],
)
def test_bad_graphs(save, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_graph(save(content))


@pytest.mark.parametrize(
    "content",
    [
        "1 0.5 2\n2 3 4\n",
        "moteid x_location y_location\n1 0.5 2\n2 3 4\n",
        "id,x_cm,y_cm\n1,0.5,2\n2,3,4\n",
        "Y (m);X (m);ID\n2;0,5;1\n4;3;2\n",
    ],
)
def test_positions(save, content):
    names, positions = read_positions(save(content))
    assert (names, positions.tolist()) == (["1", "2"], [[0.5, 2], [3, 4]])


def test_degrees_become_kilometres_across_the_date_line(save):
    _, positions = read_positions(save("name,lat,lon\na,60,179.5\nb,60,-179.5\n"))
    assert np.linalg.norm(positions[0] - positions[1]) == pytest.approx(55.6, abs=0.1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,x,y\na,0,0\na,1,1\n", "line 3: 'a' is on line 2 already"),
        ("name,x,y\na,0,0\nb,,1\n", "line 3: .* is missing"),
        ("0 0 1\n5 2 1\n", "may be name, x, y or x, y, z"),
    ],
)
def test_bad_positions(save, content, message):
    with pytest.raises(InputError, match=message):
        read_positions(save(content))


@pytest.mark.parametrize(
    "content",
    [
        "0.75,0.25\n0.25,0.75\n",
        "0,75;0,25\n0,25;0,75\n",
        "7.5e-01 2.5e-01\n2.5e-01 7.5e-01\n",
        ",0,1\n0,0.75,0.25\n1,0.25,0.75\n",
        "node,a,b\na,0.75,0.25\nb,0.25,0.75\n",
    ],
)
def test_matrices(save, content):
    assert read_matrix(save(content)).tolist() == [[0.75, 0.25], [0.25, 0.75]]


@pytest.mark.parametrize("read", [read_matrix, read_positions])
def test_a_title_is_reported(save, read):
    read(save("My network\n\n0.75,0.25\n0.25,0.75\n"), warnings=(warnings := []))
    assert "left out line 1 (title)" in warnings[0]


@pytest.mark.parametrize("name", ["graph.adjlist", "graph.txt"])
@pytest.mark.parametrize("graph", [nx.petersen_graph(), nx.complete_graph(5), nx.wheel_graph(7)])
def test_adjacency_lists(tmp_path, name, graph):
    nx.write_adjlist(graph, tmp_path / name)
    assert named_edges(read_graph(tmp_path / name)) == {frozenset(map(str, edge)) for edge in graph.edges}


@pytest.mark.parametrize("name", ["graph.adjlist", "graph.txt"])
@pytest.mark.parametrize("delimiter", " \t,")
def test_the_comments_that_networkx_writes_are_no_nodes(save, name, delimiter):
    head = "#make.py 5\n# GMT Mon Jan  5 10:00:00 2026\n# \n"
    graph = read_graph(save(head + "\n".join(nx.generate_adjlist(nx.cycle_graph(8), delimiter)), name))
    assert (len(graph.names), len(graph.edges), graph.warnings) == (8, 8, [])


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("0 1\n#1 7\n1 2  # the long one\n", ["0", "1", "2"]),
        ("#1 #2\n#2 a\n", ["#1", "#2", "a"]),
        ("#1 a\n#2 a\n", ["#1", "#2", "a"]),
        ("#made 2024\nfrom,to\n#1,a\nb,a\n", ["#1", "a", "b"]),
    ],
)
def test_the_format_tells_a_comment_from_a_name(save, content, names):
    graph = read_graph(save(content))
    assert (graph.names, len(graph.edges), graph.warnings) == (names, 2, [])


def test_a_count_of_nodes_above_the_edges_is_checked(save):
    assert read_graph(save("3\n0 1\n1 2\n")).warnings == []
    assert "counts 4 nodes" in read_graph(save("4\n0 1\n1 2\n")).warnings[0]


def test_weights_are_not_neighbours_and_are_named(save):
    graph = read_graph(save("0 1 2\n1 2 0\n2 3 1\n3 0 2\n"))
    assert len(graph.edges) == 4 and "not used: column '3'" in graph.warnings[0]
