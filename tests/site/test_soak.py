"""The short form of benchmarks/soak.py. It waits for each recovery; the benchmark times it."""

import time

import pytest

from tests.support.peers import wait_for
from tests.support.soak import KINDS, Soak


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_a_site_outlives_each_kind_of_fault(tmp_path):
    with Soak(tmp_path, size=5, tick=0.25, speed=0.4) as soak:
        soak.start()

        def recover(limit, what):
            since = time.time()

            def is_back():
                time.sleep(0.25)
                return (now := time.time()) > since + 3 and soak.error(now - 2, now) < limit

            wait_for(is_back, f"the recovery from {what}")

        recover(0.15, "the start")
        time.sleep(5)
        usual = soak.error(time.time() - 5, time.time())
        for kind in KINDS:
            soak.strike(kind, 2.5)
            recover(1.5 * usual, kind)
        assert not soak.casualties() and soak.wrong_share() < 0.01 and usual < 0.3
