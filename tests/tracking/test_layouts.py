"""Small, flat and thin layouts, as hobbyists build them."""

import numpy as np

from benchmarks.tracking_runs import follow
from tests.tracking.fields import ROOM, record, stroll


def test_a_rig_of_one_metre_follows_a_target_six_metres_away(tmp_path):
    def passing(times):
        return np.column_stack(
            [3.5 + 3 * np.sin(0.2 * times), np.full(len(times), 2), np.full(len(times), 0.8)]
        )

    track = follow(record(passing, np.vstack([np.zeros(3), np.eye(3)]), noise=0.02).scenario(tmp_path))
    assert track.worst < 0.14 and track.coverage > 0.85 and track.problem.warnings == []


def test_anchors_on_the_ceiling_follow_a_target_far_below(tmp_path):
    def low(times):
        return np.column_stack([stroll(times), np.full(len(times), 0.5)])

    track = follow(record(low, np.column_stack([ROOM, np.full(4, 2.8)])).scenario(tmp_path))
    assert track.worst < 0.07 and track.coverage > 0.85 and track.problem.warnings == []


def test_the_width_of_a_corridor_is_estimated(tmp_path):
    def weaving(times):
        return np.column_stack([35 + 30 * np.sin(0.03 * times), 0.5 + 0.4 * np.sin(0.5 * times)])

    corridor = np.column_stack([np.arange(0, 80, 10), np.arange(8) % 2])
    track = follow(record(weaving, corridor, noise=0.01).scenario(tmp_path))
    across = track.decisions[40:, :, 1] - track.problem.truth(40, 400)[:, 1:]
    assert np.sqrt(np.mean(across**2)) < 0.14  # half of what the middle of the corridor would give
