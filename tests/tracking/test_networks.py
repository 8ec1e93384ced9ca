"""The tracker's own default network, and the ring that stored runs and sites keep."""

import shutil

import networkx
import numpy as np
import pytest

from gossipopt import Client, load
from gossipopt.networks.topologies import chords
from gossipopt.storage.checkpoints import Checkpoints
from orchestrator.running import run
from tests.support.data import ROOT
from tests.support.peers import free_address, wait_for, write_scenario
from tests.support.room import write_room
from tests.support.runs import assert_as_simulated
from tests.support.sweeps import sweep
from tests.tracking.fields import simulated


@pytest.mark.parametrize("size", [*range(1, 40), 54, 100, 1000])
def test_chords_have_a_small_degree_and_diameter(size):
    graph = networkx.empty_graph(size)
    graph.add_edges_from(chords(size).tolist())
    assert max(degree for _, degree in graph.degree) <= 8 and not networkx.number_of_selfloops(graph)
    assert networkx.eccentricity(graph, 0) <= (1 if size <= 9 else 2 * size**0.25)


@pytest.mark.parametrize(
    ("tables", "edges"),
    [({}, 28), ({"algorithm": {"name": "d-ftgl"}}, 8), ({"network": {"size": 8, "topology": "ring"}}, 8)],
    ids=["tracker", "another algorithm", "a named ring"],
)
@pytest.mark.parametrize("live", [False, True])
def test_only_the_tracker_has_chords_by_default(live, tables, edges):
    assert len(load(simulated(8) | tables, live=live).network.edges) == edges


@pytest.mark.parametrize("topology", sweep(["ring", "chords"], quick=1))
def test_a_resumed_run_keeps_its_graph(topology, processes, tmp_path):
    """Earlier releases took a ring where none was named, and their checkpoints name no topology."""
    unnamed = simulated(6, 400) | {"recovery": {"checkpoint_every": 20}}
    named = unnamed | {"network": {"size": 6, "topology": topology}}
    options = "--out", tmp_path / "out", "--pace", 0.05, "--processes", 1, "--save-decisions"
    begun = processes.command("run", write_scenario(tmp_path, named), *options)
    checkpoints = Checkpoints(tmp_path / "out/gossipopt-state/orchestrator")
    wait_for(lambda: any(rounds >= 40 for _, rounds in checkpoints.listing()))
    begun.process.terminate()
    begun.wait()
    for key in checkpoints.listing() if topology == "ring" else ():
        checkpoints.save(
            *key, {name: array for name, array in checkpoints.load(*key).items() if name != "topology"}
        )
    assert_as_simulated(
        run(unnamed, out=tmp_path / "out", resume=True, processes=1, save_decisions=True), named
    )


def test_a_stored_site_keeps_its_ring_and_a_newcomer_takes_it_up(processes, tmp_path):
    folder = shutil.copytree(ROOT / "tests/released/0.2.0/live", tmp_path / "stored")
    scenario = "--scenario", folder / "scenario.toml"
    first = processes.peer(*scenario, "--learner", "A", "--state-dir", folder / "state").ready()
    second = processes.peer(*scenario, "--learner", "B", "--join", first.address).ready()
    with Client(second.address) as client:
        wait_for(lambda: any(link.connected for link in client.status().links))
        assert len(client.status().links) <= 2
    assert (
        not list(folder.glob("state/earlier-*")) and '\\"ring\\"' in (folder / "state/site.json").read_text()
    )


def test_the_addresses_of_a_ring_are_enough_to_start_chords(processes, tmp_path):
    names, addresses, scenario = "ABCD", [free_address() for _ in range(4)], write_room(tmp_path)
    for number, name in enumerate(names):
        ring = ",".join(f"{names[other]}={addresses[other]}" for other in np.add(number, [-1, 1]) % 4)
        processes.peer(
            "--scenario", scenario, "--learner", name, "--neighbours", ring, address=addresses[number]
        )
    with Client(addresses[0]) as client:
        wait_for(lambda: [link.connected for link in client.status().links] == [True] * 3)
