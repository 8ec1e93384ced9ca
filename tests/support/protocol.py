"""Speak to a peer message by message, as an orchestrator or a neighbour would."""

import queue

import grpc
import numpy as np

from gossipopt import load
from gossipopt.rpc.codec import encode_loss
from gossipopt.rpc.setups import encode_setup
from gossipopt.rpc.transport import PROTOCOL, open_sync_channel
from gossipopt.v1 import control_pb2, control_pb2_grpc, gossip_pb2, gossip_pb2_grpc

RUN, ATTEMPT = "test-run", "first"


def synthetic(size, rounds=50, algorithm="d-ftgl", dimension=3, **tables):
    return {
        "rounds": rounds,
        "network": {"size": size},
        "problem": {"kind": "synthetic", "dimension": dimension},
        "algorithm": {"name": algorithm},
        **tables,
    }


def status_of(call):
    """The name of the gRPC status with which a call ends."""
    try:
        call()
    except grpc.RpcError as error:
        return error.code().name
    return "OK"


class Stream:
    def __init__(self, address, credentials, method):
        self.channel, self._outgoing = open_sync_channel(address, credentials), queue.Queue()
        self.call = method(self.channel)(iter(self._outgoing.get, None), timeout=120)
        self.send = self._outgoing.put

    def ask(self, request):
        self.send(request)
        return next(self.call)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.send(None)
        status_of(lambda: list(self.call))  # waits until the peer has let go
        self.channel.close()


class Driver(Stream):
    """The orchestrator of one peer, which hosts the last learner of a scenario."""

    def __init__(self, address, tables=None, credentials=None):
        super().__init__(address, credentials, lambda c: control_pb2_grpc.ControlServiceStub(c).Drive)
        self.experiment = load(tables or synthetic(1, rounds=10_000))
        size = self.experiment.size
        # The last peer dials nobody, so the other addresses are never used.
        self.setup = encode_setup(self.experiment, np.arange(size), size - 1, [address] * size)
        self.setup.run_id, self.setup.attempt = RUN, ATTEMPT

    def claim(self, protocol=PROTOCOL, run_id=RUN):
        return self.ask(control_pb2.DriveRequest(claim={"protocol": protocol, "run_id": run_id})).claimed

    def configure(self, start=0):
        return self.ask(control_pb2.DriveRequest(configure={"setup": self.setup, "start_round": start}))

    def begin(self):
        self.claim()
        self.configure()
        return self

    def ticks(self, first, count=1, **changes):
        size = self.experiment.size
        losses = encode_loss(self.experiment.problem.losses(first, first + count)[size - 1 :: size])
        fields = {"run_id": RUN, "first_round": first, "count": count, "losses": losses}
        return control_pb2.DriveRequest(ticks=fields | changes)


class Neighbour(Stream):
    def __init__(self, address, credentials=None):
        super().__init__(address, credentials, lambda c: gossip_pb2_grpc.GossipServiceStub(c).Exchange)

    def greet(self, sender, receiver, **changes):
        fields = {"protocol": PROTOCOL, "attempt": ATTEMPT, "sender": sender, "receiver": receiver}
        return self.ask(gossip_pb2.ExchangeRequest(hello=fields | changes))


def frame(round_index, numbers, attempt=ATTEMPT):
    messages = np.asarray(numbers, "<f8").tobytes()
    return gossip_pb2.ExchangeRequest(frame={"attempt": attempt, "round": round_index, "messages": messages})
