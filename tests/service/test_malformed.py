"""A running peer answers bad messages with a proper status, and changes no state."""

from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest
from google.protobuf.descriptor import FieldDescriptor
from hypothesis import given, settings
from hypothesis import strategies as st

from gossipopt import query
from gossipopt.limits import MAX_DIMENSION, MAX_LEARNERS, MAX_ROUNDS_AHEAD
from gossipopt.losses import Quadratic
from gossipopt.rpc.codec import encode_loss
from gossipopt.rpc.transport import open_sync_channel
from gossipopt.v1 import control_pb2
from tests.support.peers import Processes
from tests.support.protocol import Driver, Neighbour, frame, status_of, synthetic

pytestmark = pytest.mark.xdist_group("malformed")
PROPER = {"INVALID_ARGUMENT", "FAILED_PRECONDITION", "OUT_OF_RANGE", "NOT_FOUND", "RESOURCE_EXHAUSTED"}


@pytest.fixture(scope="module")
def address():
    with Processes() as processes:
        peer = processes.peer("--log-level", "warning").ready()
        yield peer.address
        assert peer.process.poll() is None and "Traceback" not in peer.output, peer.output


def state_of(address):
    return [decision.as_json() for decision in query(address)]


def loss(numbers, curvature=0.0):
    return encode_loss(Quadratic(np.array(numbers, dtype=float), curvature))


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"losses": loss([[1, 2]])}, "INVALID_ARGUMENT"),
        ({"losses": loss([[1, 2, 3], [4, 5, 6]])}, "INVALID_ARGUMENT"),
        ({"losses": loss([[1, np.nan, 3]])}, "INVALID_ARGUMENT"),
        ({"losses": loss([[1, 2, 3]], np.inf)}, "INVALID_ARGUMENT"),
        ({"losses": {"custom": "os:system"}}, "INVALID_ARGUMENT"),
        ({"losses": None}, "INVALID_ARGUMENT"),
        ({"run_id": "another"}, "FAILED_PRECONDITION"),
        ({"first_round": 10**12}, "OUT_OF_RANGE"),
        ({"first_round": 6}, "OUT_OF_RANGE"),
    ],
)
def test_bad_ticks(address, changes, status):
    with Driver(address) as driver:
        driver.begin().ask(driver.ticks(0, 5))
        before = state_of(address)
        assert status_of(lambda: driver.ask(driver.ticks(5, **changes))) == status
    assert state_of(address) == before


def test_repeated_ticks_are_harmless_and_too_many_are_refused(address):
    with Driver(address) as driver:
        driver.begin().ask(driver.ticks(0, 5))
        driver.send(driver.ticks(0, 5))
        assert driver.ask(driver.ticks(5)).report.first_round == 5
        assert status_of(lambda: driver.ask(driver.ticks(6, MAX_ROUNDS_AHEAD + 1))) == "OUT_OF_RANGE"


def test_a_setup_past_the_limits_is_refused(address):
    with Driver(address) as driver:
        driver.claim()
        driver.setup.decision_set.fields["dimension"].integer = MAX_DIMENSION + 1
        with pytest.raises(grpc.RpcError, match=f"{MAX_DIMENSION:,}"):
            driver.configure()
    with Driver(address) as driver:
        driver.claim()
        driver.setup.learners[0] = driver.setup.weights.columns[0] = MAX_LEARNERS
        with pytest.raises(grpc.RpcError, match=f"{MAX_LEARNERS:,}"):
            driver.configure()


@pytest.mark.parametrize(
    ("message", "status"),
    [
        (frame(0, [1, 2]), "INVALID_ARGUMENT"),
        (frame(0, [1, np.nan, 3]), "INVALID_ARGUMENT"),
        (frame(0, [1, -np.inf, 3]), "INVALID_ARGUMENT"),
        (frame(0, [1, 2, 3], attempt="another"), "FAILED_PRECONDITION"),
        (frame(10**9, [1, 2, 3]), "OUT_OF_RANGE"),
    ],
)
def test_a_bad_frame_is_refused_and_the_run_goes_on(address, message, status):
    with Driver(address, synthetic(2)) as driver:
        driver.claim()
        with Neighbour(address) as neighbour, ThreadPoolExecutor() as threads:
            configured = threads.submit(driver.configure)
            neighbour.greet(0, 1)
            configured.result()
            assert status_of(lambda: neighbour.ask(message)) == status
        with Neighbour(address) as neighbour:
            neighbour.greet(0, 1)
            neighbour.send(frame(0, [0, 0, 0]))
            driver.ask(driver.ticks(0))
    gradient = driver.experiment.problem.losses(0, 1).linear[1]
    np.testing.assert_allclose(query(address)[0].decision, -gradient / max(np.linalg.norm(gradient), 1))


VALUES = {
    FieldDescriptor.TYPE_DOUBLE: st.sampled_from([np.nan, np.inf, -1.0, 0.0, 1e308]),
    FieldDescriptor.TYPE_INT64: st.sampled_from([-(2**63), -1, 0, 2, 2**40]),
    FieldDescriptor.TYPE_UINT64: st.sampled_from([0, 2, 2**40, 2**64 - 1]),
    FieldDescriptor.TYPE_UINT32: st.sampled_from([0, 2, 2**32 - 1]),
    FieldDescriptor.TYPE_BOOL: st.booleans(),
    FieldDescriptor.TYPE_STRING: st.sampled_from(["", "../x", "box", "rows", "tracker"]),
    FieldDescriptor.TYPE_BYTES: st.binary(max_size=24),
}


def damage(data, message):
    """Clear or change one field, at any depth."""
    filled = [field for field, _ in message.ListFields()]
    field = data.draw(st.sampled_from([*filled, *filled, *message.DESCRIPTOR.fields]))
    value = getattr(message, field.name)
    if data.draw(st.integers(0, 9)) == 9:
        message.ClearField(field.name)
    elif field.message_type and field.message_type.GetOptions().map_entry:
        damage(data, value[data.draw(st.sampled_from([*sorted(value), "extra"]))])
    elif field.message_type:
        damage(data, value.add() if field.is_repeated else value)
    elif field.is_repeated:
        value[data.draw(st.integers(0, len(value))) :] = [data.draw(VALUES[field.type])]
    else:
        setattr(message, field.name, data.draw(VALUES[field.type]))


TRACKING = {"rounds": 20, "network": {"size": 1}, "problem": {"kind": "tracking"}}
SCENARIOS = st.sampled_from([synthetic(1), synthetic(1, algorithm="ad-ftgl", faults={"loss": 0.1}), TRACKING])


@pytest.mark.slow
@settings(max_examples=150)
@given(st.data(), SCENARIOS)
def test_any_damage_to_a_setup(address, data, scenario):
    with Driver(address, scenario) as driver:
        driver.begin().ask(driver.ticks(0, 2))
        before = state_of(address)
        damage(data, driver.setup)
        if (status := status_of(driver.configure)) != "OK":
            assert status in PROPER and state_of(address) == before


@pytest.mark.slow
@settings(max_examples=150)
@given(st.data(), SCENARIOS)
def test_any_damage_to_a_loss(address, data, scenario):
    with Driver(address, scenario) as driver:
        driver.begin().ask(driver.ticks(0, 2))
        before, request = state_of(address), driver.ticks(2)
        damage(data, request.ticks.losses)
        if (status := status_of(lambda: driver.ask(request))) != "OK":
            assert status in PROPER and state_of(address) == before


@given(st.binary(max_size=40), st.sampled_from(["Control", "Gossip", "Feed", "Query"]))
def test_arbitrary_bytes(address, content, service):
    method = {"Control": "Drive", "Gossip": "Exchange", "Feed": "Feed", "Query": "GetDecisions"}[service]
    with Driver(address) as driver, open_sync_channel(address, None) as channel:
        driver.begin()
        before = state_of(address)
        call = channel.stream_stream(f"/gossipopt.v1.{service}Service/{method}")
        status = status_of(lambda: list(call(iter([content]), timeout=60)))
        assert status in PROPER | ({"OK"} if service == "Query" else set())
        assert state_of(address) == before and driver.ask(driver.ticks(0)).HasField("report")


def test_commands_out_of_order(address):
    with Driver(address) as driver:
        assert status_of(driver.configure) == "INVALID_ARGUMENT"
    with Driver(address) as driver:
        driver.claim()
        assert status_of(lambda: driver.ask(driver.ticks(0))) == "FAILED_PRECONDITION"
    with Driver(address) as driver:
        driver.claim()
        assert status_of(lambda: driver.ask(control_pb2.DriveRequest())) == "INVALID_ARGUMENT"
    with Driver(address) as driver:
        assert status_of(lambda: driver.claim(run_id="../escape")) == "INVALID_ARGUMENT"
