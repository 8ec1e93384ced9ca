import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gossipopt import StorageError
from gossipopt.storage.checkpoints import FORMAT, Checkpoints


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    checkpoints = Checkpoints(tmp_path_factory.mktemp("state"))
    for rounds in (10, 20):
        checkpoints.save("run", rounds, {"z": np.full(3, rounds / 3)})
    path = max(checkpoints.folder.iterdir())
    return checkpoints, path, path.read_bytes()


@given(st.data())
def test_any_tear_or_flipped_bit_falls_back(saved, data):
    checkpoints, path, content = saved
    place = data.draw(st.integers(len("gossipopt checkpoint 1"), len(content) - 1))
    flipped = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
    path.write_bytes(data.draw(st.sampled_from([b"", content[:place], flipped])))
    assert checkpoints.sound("run") == [10] and checkpoints.latest()["z"][0] == 10 / 3
    path.write_bytes(content)
    assert checkpoints.latest()["z"][0] == 20 / 3


def test_a_later_format_is_named(saved):
    checkpoints, path, content = saved
    path.write_bytes(content.replace(b"checkpoint %d" % FORMAT, b"checkpoint %d" % (FORMAT + 1), 1))
    with pytest.raises(StorageError, match=f"format {FORMAT + 1}"):
        checkpoints.latest()
    path.write_bytes(content)
