"""A site's description, and the graph that follows from it."""

import random
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gossipopt import InputError, Reading, load
from gossipopt.rpc.sites import decode_site, encode_site
from gossipopt.sites import wiring
from gossipopt.sites.terms import describe, experiment_of, fingerprint
from tests.support.peers import write_scenario
from tests.support.room import write_room
from tests.support.virtual import ROOM


def described(scenario):
    return describe(load(scenario, live=True, keyed=True))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return described(write_room(tmp_path_factory.mktemp("room")))


def edited(site, seed):
    chance = random.Random(seed)
    for _ in range(chance.randrange(6)):
        name, place = chance.choice(list(site.records)), (chance.randrange(9), chance.randrange(9))
        match chance.randrange(5):
            case 0:
                site = site.moved(name, place)
            case 1 if len(site.members) > 1:
                site = site.without(name)
            case 2:
                site = site.admitting(name)
            case 3:
                site = site.joined(f"J{chance.random()}", place, 0.0, None)
            case 4:
                site = site.afresh()
    return site


@given(st.tuples(st.integers(), st.integers(), st.integers()))
def test_edits_merge_in_any_order_and_survive_the_wire(site, seeds):
    a, b, c = (edited(site, seed) for seed in seeds)
    whole = a.merged(b).merged(c)
    assert whole == c.merged(a).merged(b) == a.merged(c.merged(b)) == whole.merged(a)
    assert whole.numbers == c.merged(b).merged(a).numbers and not a.differences(b)
    assert len(set(whole.numbers.values())) == len(whole.records)
    assert whole == a or whole.version > a.version
    assert decode_site(encode_site(whole)) == whole


def test_a_removal_outlasts_a_move_in_the_other_half(site):
    merged = site.without("C").merged(site.moved("C", (9, 9)).moved("C", (9, 8)))
    assert not merged.has("C") and merged.admitting("c").records["C"].position == (9, 8)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"places": ROOM | {"C": (8, 7)}}, "'C' is at 8,6 here and at 8,7 there"),
        ({"places": ROOM | {"E": (1, 1)}}, "'E' is listed only there"),
        ({"places": dict(reversed(ROOM.items()))}, "'A' is number 0 here and 3 there"),
        ({"tick": 0.2}, "[problem] tick is 0.1 here and 0.2 there"),
        ({"reading": "range"}, "[problem] reading is not set here and ['range'] there"),
        ({"bearing_unit": "degrees"}, "bearing_unit"),
        ({"height": 1.0}, "height"),
        ({"length_unit": "ft"}, "[sensors] unit"),
        ({"tables": {"network": {"wire": "float32"}}}, "wire"),
        ({"tables": {"network": {"topology": "star"}}}, "topology"),
        ({"tables": {"algorithm": {"name": "d-ftgl"}}}, "[algorithm] name"),
    ],
)
def test_whatever_matters_is_named(site, tmp_path, change, said):
    assert any(said in each for each in site.differences(described(write_room(tmp_path, **change))))


def test_what_does_not_matter_is_no_difference(site, tmp_path):
    tables = {
        "seed": 4,
        "network": {"topology": "chords"},
        "algorithm": {"name": "tracker"},
        "recovery": {"deadline": 1},
    }
    other = described(write_room(tmp_path, tables=tables, path_loss_exponent=2, readings="absent.csv"))
    assert not site.differences(other) and fingerprint(other) == fingerprint(site)


def test_a_table_that_was_brought_up_to_date_agrees(site, tmp_path):
    site = site.moved("C", (8, 7)).joined("E", (4, 9), 0.0, None).without("D")
    places = {"A": (0, 0), "B": (8, 0), "C": (8, 7), "E": (4, 9)}
    updated = described(write_room(tmp_path, places))
    assert not site.differences(updated) and updated.merged(site) == site


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda site: site.moved("Z", (1, 1)), "no member 'Z'"),
        (lambda site: site.moved("A", (1, 1, 1)), "X,Y"),
        (lambda site: site.moved("A", (1, np.nan)), "finite"),
        (lambda site: site.joined("E", (1, 1), 0.0, 2), "that of 'C'"),
        (lambda site: site.joined("a\nb", (1, 1), 0.0, None), "printable"),
        (lambda site: site.without("A").without("B").without("C").without("D"), "last member"),
    ],
)
def test_a_wrong_edit_is_explained(site, edit, cause):
    with pytest.raises(InputError, match=cause):
        edit(site)


def test_a_joiner_gets_latitudes_and_headings_as_the_file_gives_them(tmp_path):
    rows = "A,52.0,4.0,10\nB,52.001,4.0,200\nC,52.0,4.002,-45\n"
    (tmp_path / "s.csv").write_text(f"sensor,latitude,longitude,heading\n{rows}")
    keys = {"kind": "tracking", "sensors": "s.csv", "reading": "bearing", "bearing_unit": "degrees"}
    own = load(write_scenario(tmp_path, {"problem": keys}), live=True, keyed=True)
    site = decode_site(encode_site(describe(own)))
    joiners = experiment_of(site, site.members)
    for learner in range(3):
        expected, got = (each.problem.loss_of(learner, [Reading("bearing", 30.0)]) for each in (own, joiners))
        np.testing.assert_allclose(
            [*got.values[0], *got.sensors[0]], [*expected.values[0], *expected.sensors[0]]
        )


@pytest.mark.parametrize("topology", ["ring", "path", "grid", "star", "complete", "expander", "geometric"])
def test_a_whole_site_has_the_scenarios_weights_and_any_part_is_connected(topology):
    experiment = load(
        {"network": {"size": 9, "topology": topology}, "problem": {"kind": "tracking"}}, live=True
    )
    site = describe(experiment)
    np.testing.assert_allclose(
        wiring.planned_network(site, site.members).weights.toarray(), experiment.network.weights.toarray()
    )
    site = site.joined("E", (3, 3), 0.0, None)
    for seed in range(10):
        some = [member for member in site.members if random.Random(f"{seed}{member}").random() < 0.6]
        everything = {wiring.pair(a.name, b.name) for a, b in combinations(some, 2)}
        planned = wiring.planned_links(site, some)
        kept = everything - wiring.surplus_links(everything, planned)
        graph = nx.Graph(kept)
        assert planned <= kept and len(graph) == len(some) and nx.is_connected(graph)
        assert kept - planned <= {wiring.pair(*bridge) for bridge in nx.bridges(graph)}


def test_a_matrix_is_used_as_given_while_all_are_there(tmp_path):
    (tmp_path / "p.csv").write_text("0.9,0.1,0\n0.1,0.6,0.3\n0,0.3,0.7\n")
    scenario = {"network": {"matrix": "p.csv"}, "problem": {"kind": "live", "dimension": 1}}
    site = described(write_scenario(tmp_path, scenario))
    assert wiring.planned_network(site, site.members).weights[1, 2] == 0.3
    assert wiring.planned_network(site, site.members[::2]).weights[0, 1] == 0.5
