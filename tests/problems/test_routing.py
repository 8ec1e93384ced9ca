import networkx as nx
import numpy as np
import pytest

from gossipopt import simulate
from gossipopt.errors import InputError
from gossipopt.problems.routing.backbone import onward_links
from gossipopt.readers.graphs import Graph
from gossipopt.scenarios import load

COSTS = """time,from,to,delay
20,a,c,NA
20,c,b,7
10,a,b,1
10,b,c,2
10,c,a,4
30,b,a,5
30,b,c,3
"""


def routing(**keys):
    return {"problem": {"kind": "routing", **keys}}


def test_a_node_pays_for_its_own_links_at_their_last_recorded_cost(save):
    problem = load(routing(costs=save(COSTS), source="a", target="c")).problem
    assert problem.notes["links"] == ["a → b", "a → c", "b → c"]
    assert problem.losses(0, 3).linear.reshape(3, 3, 3).tolist() == [
        [[1, 4, 0], [0, 0, cost], [0, 0, 0]] for cost in (2, 2, 3)
    ]
    assert problem.notes["rows_without_cost"] == 1


@pytest.mark.parametrize("seed", range(10))
def test_the_routes_hold_the_shortest(seed):
    graph = nx.connected_watts_strogatz_graph(15, 4, 0.5, seed=seed)
    graph.add_edges_from([(0, 15), (16, 17)])  # a dead end and an island
    edges = np.unique(np.sort(graph.edges), axis=0)
    lengths = np.random.default_rng(seed).integers(1, 4, len(edges)).astype(float)
    nx.set_edge_attributes(graph, dict(zip(map(tuple, edges), lengths, strict=True)), "weight")
    links = onward_links(Graph(list(map(str, range(18))), edges), lengths, 3, 11).tolist()
    routes = nx.DiGraph((*link, graph.edges[link]) for link in links)
    assert nx.is_directed_acyclic_graph(routes)
    assert set(routes) == nx.descendants(routes, 3) | {3} == nx.ancestors(routes, 11) | {11}
    assert nx.dijkstra_path_length(routes, 3, 11) == nx.dijkstra_path_length(graph, 3, 11)


def test_costs_do_not_depend_on_how_they_are_asked_for():
    problem = load(routing()).problem
    pieces = [problem.losses(start, stop).linear for start, stop in ((0, 1), (1, 64), (64, 150))]
    np.testing.assert_array_equal(np.concatenate(pieces), problem.losses(0, 150).linear)


def test_learners_find_the_cheapest_route():
    experiment = load({"rounds": 600, "network": {"topology": "grid"}, **routing(source=0, target=8)})
    problem, summary = experiment.problem, simulate(experiment).summary
    totals = problem.losses(0, 600).linear.sum(axis=0)
    graph = nx.DiGraph((*link, {"weight": total}) for link, total in zip(problem.links, totals, strict=True))
    cheapest, route = nx.single_source_dijkstra(graph, 0, 8)
    assert summary["hindsight"]["loss"] == pytest.approx(cheapest)
    assert summary["assessment"]["route"] == " → ".join(map(str, route))
    np.testing.assert_allclose(600 * np.array(summary["route_cost"]) - cheapest, summary["regret"])
    assert max(summary["regret"]) < totals @ experiment.plan.decision_set.anchor - cheapest


@pytest.mark.parametrize(
    ("backbone", "costs", "keys", "message"),
    [
        ("a b\nb c\na c", COSTS + "40,a,z,1\n", {}, "line 9: 'z' in column 'to' is not a node"),
        ("a b\nb c\na c", COSTS + "40,a,b,-1\n", {}, "line 9: '-1' .* negative"),
        ("a b\nb c", COSTS, {}, "line 2: the backbone has no link between 'a' and 'c'"),
        ("a b\nb c\na c\nc d", COSTS, {}, "no cost for the link between 'c' and 'd'"),
        ("Bern Basel", None, {"source": "Berne"}, "did you mean 'Bern'"),
        ("0 1\n2 3", None, {"source": 0, "target": 3}, "no route leads from '0' to '3'"),
    ],
)
def test_refusals(save, backbone, costs, keys, message):
    with pytest.raises(InputError, match=message):
        load(routing(file=save(backbone, "backbone"), costs=costs and save(costs), **keys))
