"""The documented scenarios, on the public data."""

import pytest

from gossipopt import simulate
from gossipopt.scenarios.experiment import read_scenario
from tests.support.data import ROOT, public_data


def summary_of(name, rounds=None, **keys):
    tables = read_scenario(ROOT / "examples" / "public-data" / f"{name}.toml")
    for table in (tables["network"], tables["problem"]):
        for key in table.keys() & {"file", "positions"}:
            table[key] = public_data(table[key].removeprefix("../../data/"))
    tables["problem"] |= keys
    return simulate(tables | {"rounds": rounds}).summary


@pytest.mark.slow
def test_adult():
    summary = summary_of("adult", split="iid")
    assert (summary["data"]["rows_used"], summary["dimension"]) == (48_842, 123 + 1)
    assert min(summary["accuracy"]) > 0.8  # always answering "no" gets 0.76


@pytest.mark.slow
def test_beijing_air():
    summary = summary_of("beijing-air")
    data = summary["data"]
    assert (summary["learners"], summary["rounds"]) == (12, 90 * 24)
    assert data["rows_used"] + data["rows_without_label"] == data["rows"] == 12 * 90 * 24
    assert data["text_columns"] == {"wd": 16}
    assert max(summary["prediction_rmse"]) < 0.7 * 99  # the label's deviation


@pytest.mark.slow
def test_movielens():
    summary = summary_of("movielens", items=30)
    assert summary["data"]["rows"] == 100_836
    assert summary["assessment"]["held_out_rmse"] < summary["assessment"]["held_out_rmse_of_mean_rating"]


@pytest.mark.parametrize(
    ("name", "learners", "edges"),
    [("abilene-routing", 11, 14), ("geant-routing", 40, 61), ("geant-adult", 40, 61), ("intel-lab", 54, 122)],
)
def test_networks(name, learners, edges):
    summary = summary_of(name, rounds=20)
    assert (summary["complete"], summary["learners"], summary["derived"]["edges"]) == (True, learners, edges)
