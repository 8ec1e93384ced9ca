"""Trackers in a site that changes, without sockets."""

import numpy as np
import pytest

from gossipopt import InputError, Reading, Row
from gossipopt.losses.clipping import Clipper
from gossipopt.losses.samples import Gradient
from tests.support import virtual
from tests.support.virtual import VirtualSite


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.fixture
def site():
    site = VirtualSite()
    site.usual = rmse(site.play(12)[0][60:])
    return site


@pytest.mark.parametrize("place", [(4, 3), (4, 9), (-20, 30)])
def test_a_join_leaves_no_gap(site, place):
    site.site, site.places["E"] = site.site.joined("E", place, 0.0, None), place
    site.regroup(list("ABCDE"))
    errors, outside, ok = site.play(4)
    assert errors[:, :4].max() < 0.4 and ok[:, :4].all() and ok[5:].all() and not outside.any()
    assert rmse(errors[20:]) < 1.3 * site.usual


@pytest.mark.parametrize("jitter", [0.03, 0.1, 0.3])
def test_a_track_goes_stale_on_time_though_rounds_begin_unevenly(site, jitter):
    assert site.play(3, jitter=jitter)[2].mean() > 0.8
    site.play(2, reading=[], jitter=jitter)
    for _ in range(6):
        site.play(1, reading=[], jitter=jitter)
        assert {learner.standing().states[0] for learner in site.learners.values()} == {"stale"}
    assert all(
        each.standing().ages[0] > 7 and not len(each.placed().labels) for each in site.learners.values()
    )


def test_a_removal_leaves_no_gap(site):
    site.site = site.site.without("D")
    site.regroup(list("ABC"))
    errors, outside, ok = site.play(4)
    assert errors.max() < 0.4 and ok.all() and not outside.any()


def test_what_a_misplaced_anchor_taught_ends_with_its_correction(site):
    site.places["C"] = (6, 4.5)
    assert rmse(site.play(20)[0]) > 1.2 * site.usual
    site.site = site.site.moved("C", (6, 4.5))
    site.regroup(list("ABCD"))
    assert rmse(site.play(5)[0][30:]) < 1.5 * site.usual


def test_a_site_grows_from_one_anchor_and_into_height():
    places = {"A": (0, 0, 0), "B": (8, 0, 0), "C": (8, 6, 0), "D": (0, 6, 3), "E": (4, 0, 3)}
    site = VirtualSite({"A": places["A"]}, path=lambda t: np.append(virtual.walker(t), 1.0))
    for name in "BCDE":
        site.play(2)
        site.site, site.places[name] = site.site.joined(name, places[name], 0.0, None), places[name]
        site.regroup(list(site.places))
    errors, _, ok = site.play(10)
    assert rmse(errors[50:]) < 0.15 and ok[50:].all()


def test_halves_say_what_they_can_and_merge(site):
    site.regroup(["A"], ["B", "C", "D"])
    errors, outside, ok = site.play(10)
    assert errors[-1, 0] > 1 and not ok[40:, 0].any() and ok[:, 1:].all() and not outside[ok > 0].any()
    site.regroup(list("ABCD"))
    assert rmse(site.play(5)[0][30:]) < 1.5 * site.usual


@pytest.mark.parametrize("ticks", [0.5, 2, 5])
def test_motion_follows_elapsed_time(site, ticks):
    assert not site.play(12, ticks=ticks)[1].any()
    speed = np.linalg.norm(site.learners["A"].details()["velocity"])
    true = np.linalg.norm(virtual.walker(site.time + 0.01) - virtual.walker(site.time)) / 0.01
    assert speed == pytest.approx(true, rel=0.35)


def test_a_slightly_late_reading_counts_for_its_time(site):
    errors, outside, _ = site.play(12, late=0.5)
    assert rmse(errors[60:]) < 0.5 * 0.75 * 0.7 and not outside[60:].any()


@pytest.mark.parametrize("wild", [99.0, 9999.0, 1e29])
def test_wild_first_readings_leave_no_trace(site, monkeypatch, wild):
    fresh = VirtualSite()
    with monkeypatch.context() as patch:
        patch.setattr(virtual, "Reading", lambda *_, **__: Reading("range", wild))
        fresh.play(0.5)
    assert rmse(fresh.play(12)[0][60:]) < 1.3 * site.usual


def test_sound_messages_pass_the_vetting_and_garbled_ones_do_not(site):
    chance, refused = np.random.default_rng(0), []

    def vet(name, numbers):
        site.learners[name].vet(numbers)
        for garbled in (chance.normal(size=numbers.shape), -numbers, numbers * 0 - 1):
            with pytest.raises(InputError):
                site.learners[name].vet(garbled)
            refused.append(name)
        return numbers

    site.play(1, garble=vet)
    assert len(refused) == 120


@pytest.mark.parametrize("draw", ["normal", "standard_exponential", "lognormal", "random"])
def test_ordinary_rows_are_hardly_ever_clipped(draw):
    chance, clipper = np.random.default_rng(1), Clipper()
    rows = [Row(row * [1, 1e3, 1e-3], 1.0) for row in getattr(chance, draw)(size=(2000, 3))]
    assert sum(clipper.tame(row) is not row for row in rows) <= 2 and not clipper.misled


def test_a_burst_is_clipped_and_a_new_scale_is_taken_up():
    clipper = Clipper()
    fed = [Gradient(np.array([size, -1.0])) for size in [1.0] * 40 + [1e6] * 10 + [1.0] * 40 + [1e6] * 40]
    tamed = [clipper.tame(each).vector[0] for each in fed]
    assert max(tamed[:100]) == 1 and tamed[-20:] == [1e6] * 20
