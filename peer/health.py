"""Ask a peer's standard health service, for container health checks."""

from pathlib import Path

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from gossipopt.errors import PeerError
from gossipopt.rpc.identities import Credentials
from gossipopt.rpc.transport import explain, join_address, open_sync_channel, split_address


def check_health(listen: str, certs: Path | None) -> None:
    host, port = split_address(listen)
    address = join_address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)
    with open_sync_channel(address, Credentials.load(certs, identity="") if certs else None) as channel:
        try:
            answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=3)
        except grpc.RpcError as error:
            raise explain(address, error) from None
    if answer.status != health_pb2.HealthCheckResponse.SERVING:
        raise PeerError(f"{address} is not serving")
