"""Bad input gives one line that names the cause and the place, and a failing exit status."""

import codecs

import numpy as np
import pytest

from gossipopt import InputError, load
from tests.support.peers import refusal, write_scenario
from tests.support.protocol import synthetic

REPLAY = {"problem": {"kind": "replay", "file": "losses.npz"}}


def run_refusal(folder, tables, *options):
    message = refusal("run", write_scenario(folder, tables), *options, cwd=folder)
    assert not (folder / "runs").exists()
    return message


def test_a_misspelt_key(tmp_path):
    message = run_refusal(tmp_path, synthetic(2, network={"topolgy": "ring"}))
    assert message.endswith("scenario.toml: [network] unknown key 'topolgy'; did you mean 'topology'?")


def test_a_missing_file(tmp_path):
    assert "losses.npz: No such file" in run_refusal(tmp_path, REPLAY)
    assert "absent.toml" in refusal("run", tmp_path / "absent.toml")


def test_a_bad_matrix(tmp_path):
    (tmp_path / "weights.csv").write_text("0.5,0.5\n0.4,0.6\n")
    assert "weights.csv: row 1, column 2" in run_refusal(
        tmp_path, synthetic(2, network={"matrix": "weights.csv"})
    )


def test_a_nan(tmp_path):
    linear = np.zeros((5, 2, 3))
    linear[3, 1, 2] = np.nan
    np.savez(tmp_path / "losses.npz", linear=linear)
    assert "losses.npz: linear[3, 1, 2]" in run_refusal(tmp_path, REPLAY)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--on", "simm"], "did you mean 'sim'"),
        (["--peers", "localhost"], "HOST:PORT"),
        (["--peers", "127.0.0.1:1,127.0.0.1:2,127.0.0.1:3"], "3 peers for 2 learners"),
        (["--certs", "nowhere"], "nowhere"),
    ],
)
def test_a_wrong_option(tmp_path, options, cause):
    assert cause in run_refusal(tmp_path, synthetic(2), *options)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"round": 5}, "unknown key 'round'; did you mean 'rounds'"),
        ({"rounds": 0}, "rounds = 0"),
        ({"problem": {"knd": "replay"}}, "did you mean 'kind'"),
        ({"problem": {"kind": "trackin"}}, "did you mean 'tracking'"),
        ({"algorithm": {"name": "adftgl"}}, "did you mean 'ad-ftgl'"),
        ({"algorithm": {"name": "ad-ftgl", "theat": 0.5}}, r"\[algorithm\] .* did you mean 'theta'"),
        ({"algorithm": {"name": "ad-ftgl", "h": float("nan")}}, r"\[algorithm\] h = nan"),
        ({"algorithm": {"name": "ad-ftgl", "block": 0}}, r"\[algorithm\].*block"),
        ({"set": {"kind": "ball", "radius": -1}}, r"\[set\].*radius"),
        ({"set": {"kind": "box", "low": 1, "high": 0}}, r"\[set\].*low"),
        ({"network": {"size": 10**9}}, r"\[network\] size"),
        ({"faults": {"dead": [{"learners": [9]}]}}, "learner 9"),
    ],
)
def test_a_wrong_value(changes, cause):
    with pytest.raises(InputError, match=cause):
        load(synthetic(2) | changes)


@pytest.mark.parametrize(
    ("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le"), (b"", "cp1252")]
)
def test_a_scenario_as_windows_saves_it(tmp_path, mark, encoding):
    clean = write_scenario(tmp_path, synthetic(3))
    (tmp_path / "saved.toml").write_bytes(
        mark + f"# café\n{clean.read_text()}".replace("\n", "\r\n").encode(encoding)
    )
    assert load(tmp_path / "saved.toml").resolved() == load(clean).resolved()
