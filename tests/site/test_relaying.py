"""Into a live peer and out of it: feed, watch, the recording and the bridge."""

import csv
import io
import json
import math
import os
import queue
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import paho.mqtt.client as mqtt
import pytest

from gossipopt import Client, InputError, Reading, Row, query, simulate
from orchestrator.relaying.lines import Lines
from tests.support.data import require_tool
from tests.support.peers import free_address, free_ports, gossipopt, refusal, wait_for, write_scenario
from tests.support.room import metric, write_room
from tests.support.virtual import ROOM


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("3.2", [Reading("range", 3.2)]),
        (" 3.2 m\r\n", [Reading("range", 3.2, unit="m")]),
        ("320cm", [Reading("range", 320, unit="cm")]),
        ('{"range": 3.2, "rssi": -70}', [Reading("range", 3.2), Reading("rssi", -70)]),
        ('{"Distance (mm)": "3200", "seq": 5}', [Reading("range", 3200, unit="mm")]),
        ('{"range_ft": 3, "range_sd": 1, "tag": 7}', [Reading("range", 3, "7", sd=1, unit="ft")]),
        ('{"range": 3, "time": 12.5, "id": "a"}', [Reading("range", 3, time=12.5, sensor="a")]),
        ('{"range": 3, "id": 17, "mac": "aa:bb"}', [Reading("range", 3, "aa:bb")]),
        ('{"range": 3, "millis": 1500}', [Reading("range", 3, time=1.5)]),
        ('{"range": 3, "ts": 1800000000500}', [Reading("range", 3, time=1800000000.5)]),
        ('{"range": 3, "time": "2027-01-15T08:00:00Z"}', [Reading("range", 3, time=1.8e9)]),
        ('{"azimuth_deg": 90, "range": null}', [Reading("bearing", 90, unit="deg")]),
        ('{"rssi": "−70 dBm"}', [Reading("rssi", -70, unit="dbm")]),
        *(
            (line, [])
            for line in ("", "# note", "// note", "```json", "nan", "0xFFFF", '{"range": Infinity}')
        ),
    ],
)
def test_a_line_is_read_as_a_recordings_row(line, expected):
    lines = Lines("range")
    lines.sensors = {"a"}
    assert lines.parse(line) == expected


@pytest.mark.parametrize(
    "line",
    [
        "3,2",
        "3.2 4.1",
        "3.2 apples",
        "{",
        "{" + '"a":[' * 9999,
        '{"rang": 1}',
        '{"range": [1]}',
        '{"range": true}',
        '{"range": 1, "time": "noon"}',
        '{"range": 1, "target": {}}',
        '{"range": 1, "target": "\\ud800"}',
    ],
    ids=lambda line: line[:30],
)
def test_a_bad_line_is_explained(line):
    with pytest.raises(InputError):
        Lines("range").parse(line)


@pytest.fixture
def anchor(processes, tmp_path, request):
    page, room = free_address(), write_room(tmp_path, **getattr(request, "param", {}))
    options = ["--scenario", room, "--learner", "A", "--record", tmp_path / "A.csv"]
    peer = processes.peer(*options, "--metrics", page).ready()
    peer.count = lambda fate: metric(page, f'samples_total{{fate="{fate}"}}')
    peer.recorded = lambda: list(csv.DictReader(io.StringIO((tmp_path / "A.csv").read_text())))
    return peer


def test_feed_and_watch_outlive_bad_lines_and_a_restart(processes, anchor):
    feed = processes.command("feed", anchor.address, "--quiet", stdin=subprocess.PIPE)
    watch = processes.command("query", anchor.address, "--watch", "--csv")

    def arrives(target):
        os.write(feed.process.stdin.fileno(), b'{"range": 3, "target": "%s"}\n' % target)
        time.sleep(0.1)
        return target.decode() in watch.output

    os.write(feed.process.stdin.fileno(), b"3.2\n\xff\x00garbled\n")
    wait_for(lambda: arrives(b"=1+1"))
    anchor.kill()
    wait_for(
        lambda: not arrives(b"meanwhile") and "trying again" in feed.output and "trying again" in watch.output
    )
    anchor.start()
    wait_for(lambda: arrives(b"afterwards"))
    feed.process.stdin.close()
    assert feed.wait() == 1 and "warning: line 2" in feed.output and "error: refused 1 line" in feed.output
    rows = list(csv.DictReader(line for line in watch.output.splitlines() if line.count(",") > 5))
    columns = simulate({"rounds": 5, "problem": {"kind": "tracking"}}).track.drop("error").columns
    assert list(rows[0]) == columns and "'=1+1" in {row["target"] for row in rows}
    assert watch.process.poll() is None and "Traceback" not in feed.output + watch.output


def test_feed_gives_up_on_a_dead_address_once_its_input_is_over():
    assert "nothing listens there" in refusal("feed", free_address(), input="3.2\n")


@pytest.mark.parametrize("anchor", [{"tick": 60.0}], indirect=True)  # so that no reading is late
def test_fed_readings_follow_the_rules_of_recordings(anchor):
    good = [
        '{"range": 3.2, "rssi": -70}',
        '{"range": 3.2, "id": "A", "time": 1}',
        "3.2 m",
        '{"range_mm": 3200}',
    ]
    done = gossipopt(
        "feed", anchor.address, input="\n".join([*good, "0", "-1", "65535", '{"bearing": "90°"}'])
    )
    assert done.stderr.count("stands for no reading") == 3 == anchor.count("void")
    rows = anchor.recorded()
    assert [row["range"] for row in rows] == ["3.2", "", "3.2", "3.2", "3.2", ""] and rows[1]["rssi"] == "-70"
    assert float(rows[-1]["bearing"]) == pytest.approx(math.pi / 2)
    wrong = {
        '{"range": 3, "sensor": "B"}': "of the sensor 'B'",
        '{"bearing": 90}': "bearing_unit",
        "3 deg": "length",
    }
    said = gossipopt("feed", anchor.address, input="\n".join(wrong), status=1).stderr
    assert all(cause in said for cause in wrong.values()) and anchor.count("refused") == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("bearing", {"reading": "bearing", "bearing_unit": "degrees"}),
        ("range", {}),
    ],
    ids=["degrees", "a range of 0"],
)
def test_bare_numbers_place_a_target(processes, tmp_path, kind, keys):
    peers = processes.live_peers(write_room(tmp_path, tick=0.2, **keys), 4)
    feeds = [
        processes.command("feed", p.address, "--kind", kind, "--quiet", stdin=subprocess.PIPE) for p in peers
    ]
    read = {"range": math.hypot, "bearing": lambda east, north: math.degrees(math.atan2(north, east))}[kind]
    sound = [round(read(2 - x, 4 - y), 2) for x, y in ROOM.values()]

    def misses(numbers):
        for feed, number in zip(feeds, numbers, strict=True):
            os.write(feed.process.stdin.fileno(), f"{number}\n".encode())
        time.sleep(0.2)
        return max(math.dist(query(peer.address)[0].decision, (2, 4)) for peer in peers)

    wait_for(lambda: max(misses(sound) for _ in range(15)) < 0.05, "the position")
    if kind == "range":
        assert (
            max(misses([0.0, 0.0, *sound[2:]]) for _ in range(25)) < 0.2 and "no reading" in feeds[0].output
        )


def test_what_peers_record_is_replayed(processes, tmp_path):
    scenario, places = write_room(tmp_path), {"=1+1": (2, 4), "cart": (6, 1)}
    (tmp_path / "logs").mkdir()
    kinds = ["range", "bearing", "rssi", "tdoa", "elevation"]
    header = (
        ",".join(["time,sensor,target (escaped)", *kinds, "other", *(f"{kind}_sd" for kind in kinds)]) + "\n"
    )
    (tmp_path / "logs" / "A.csv").write_text(f"{header}1.5,A,cart,3")  # torn by a power cut
    options = ["--scenario", scenario, "--learner"]
    peers = [processes.peer(*options, name, "--record", tmp_path / "logs" / f"{name}.csv") for name in ROOM]
    clients = [Client(peer.ready().address, timeout=60) for peer in peers]
    for _ in range(40):
        time.sleep(0.1)
        for client, corner in zip(clients, ROOM.values(), strict=True):
            client.feed(
                *(Reading("range", 100 * math.dist(corner, at), n, unit="cm") for n, at in places.items())
            )
    done = gossipopt(
        "run", write_room(tmp_path, readings="logs/*.csv"), "--on", "sim", "--out", tmp_path / "out"
    )
    last = {
        row["target"]: row
        for row in csv.DictReader((tmp_path / "out" / "track.csv").read_text().splitlines())
    }
    assert last.keys() == {"'=1+1", "cart"} and "warning" not in done.stderr, done.stderr
    for name, row in last.items():
        assert math.dist((float(row["x"]), float(row["y"])), places[name.lstrip("'")]) < 0.1
        assert abs(float(row["time"]) - time.time()) < 1000
    wrong = ["--listen", "127.0.0.1:0", *options, "A", "--record", tmp_path / "sensors.csv"]
    before = (tmp_path / "sensors.csv").read_text()
    assert "another table" in refusal(*wrong, program="gossipopt-peer")
    assert (tmp_path / "sensors.csv").read_text() == before


def test_recorded_rows_are_replayed(processes, tmp_path):
    tables = {"network": {"size": 1}, "problem": {"kind": "regression", "dimension": 2}}
    options = [
        "--scenario",
        write_scenario(tmp_path, tables),
        "--learner",
        0,
        "--record",
        tmp_path / "rows.csv",
    ]
    with Client(processes.peer(*options).ready().address) as client:
        client.feed(*(Row(x, x @ [2, -1]) for x in np.random.default_rng(0).normal(size=(400, 2))))
    replay = {"network": {"size": 1}, "problem": {"kind": "regression", "file": str(tmp_path / "rows.csv")}}
    assert max(simulate(replay).summary["prediction_rmse"]) < 0.5


class Broker:
    def __init__(self, folder):
        (self.port,), self.process = free_ports(1), None
        self._command = [require_tool("mosquitto"), "-c", folder / "mosquitto.conf"]
        self._command[-1].write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")

    @contextmanager
    def running(self):
        """Yields a client, and the messages on out/# that it gets."""
        process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        client, got = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), queue.Queue()
        client.on_connect = lambda *_: client.subscribe("out/#")
        client.on_message = lambda _, __, message: got.put((message.topic, json.loads(message.payload)))
        client.reconnect_delay_set(0.1, 0.1)
        try:
            client.connect_async("127.0.0.1", self.port)
            client.loop_start()
            wait_for(client.is_connected, "the broker")
            yield client, got
        finally:
            process.kill()
            process.wait()
            client.loop_stop()


def test_the_bridge_works_both_ways_through_restarts_of_broker_and_peer(processes, anchor, tmp_path):
    broker = Broker(tmp_path)
    topics = ["--readings", "in/+", "--positions", "out"]
    bridge = processes.command("bridge", anchor.address, "--broker", f"127.0.0.1:{broker.port}", *topics)

    def comes_back(client, got, target, topic, state=None):
        def published():
            client.publish("in/a", json.dumps({"range": 3.5, "tag": target, "sensor": "A"}, indent=1))
            client.publish("in/b", json.dumps({"range": 9, "tag": "of B", "sensor": "B"}))
            time.sleep(0.1)
            heard = [got.get() for _ in range(got.qsize())]
            return [row for at, row in heard if at == topic and state in (None, row["state"])]

        return wait_for(published, f"{target} on {topic}")[0]

    wait_for(lambda: "trying again" in bridge.output)
    with broker.running() as (client, got):
        row = comes_back(client, got, "a/b#", "out/a%2Fb%23", "weak")
        assert row.keys() >= {"time", "x", "y", "deviation", "age"} and row["target"] == "a/b#"
        client.publish("in/a", b"\xff garbled")
        wait_for(lambda: "a message on 'in/a'" in bridge.output)
    with broker.running() as (client, got):
        comes_back(client, got, "second", "out/second", "weak")
        anchor.kill()
        comes_back(client, got, "second", "out/second", "stale")
        anchor.start()
        comes_back(client, got, "third", "out/third")
    assert "of B" not in {row["target (escaped)"] for row in anchor.recorded()}
    bridge.process.terminate()
    assert bridge.wait() == 0 and "Traceback" not in bridge.output, bridge.output


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "--readings, --positions"),
        (["--positions", "a/#"], "no topic"),
        (["--readings", "a", "--broker", "http://127.0.0.1"], "mqtt://"),
        (["--readings", "a", "--broker", "mqtt://me:secret@127.0.0.1"], "GOSSIPOPT_BROKER_PASSWORD"),
    ],
)
def test_a_wrong_bridge_is_explained(options, cause):
    assert cause in refusal("bridge", free_address(), *options)
