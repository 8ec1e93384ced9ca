"""The floor under any gRPC gossip: a ring of processes that swap 80 raw bytes, and do nothing else."""

import asyncio
import subprocess
import sys
import time
from typing import Any

import grpc
import uvloop

WARM_UP = 50


def rounds_per_second(size: int, rounds: int) -> float:
    command = [sys.executable, __file__, str(rounds)]
    nodes = [
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        for _ in range(size)
    ]
    ports = [node.stdout.readline() for node in nodes]
    for node, port in zip(nodes, ports[1:] + ports[:1], strict=True):
        print(port, end="", file=node.stdin, flush=True)
    seconds = max(float(node.stdout.readline()) for node in nodes)
    for node in nodes:
        node.communicate()
    return rounds / seconds


async def take_part(rounds: int) -> None:
    dialled: asyncio.Future[Any] = asyncio.get_running_loop().create_future()

    async def accept(_: object, context: Any) -> None:
        dialled.set_result(context)
        await asyncio.Event().wait()

    server = grpc.aio.server()
    methods = {"Swap": grpc.stream_stream_rpc_method_handler(accept)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Ring", methods)])
    print(server.add_insecure_port("127.0.0.1:0"), flush=True)
    await server.start()
    port = int(await asyncio.to_thread(input))
    async with grpc.aio.insecure_channel(f"127.0.0.1:{port}", [("grpc.enable_http_proxy", 0)]) as channel:
        streams = [channel.stream_stream("/Ring/Swap")(wait_for_ready=True), await dialled]
        for number in range(-WARM_UP, rounds):
            if number == 0:
                began = time.perf_counter()
            await asyncio.gather(*(s.write(bytes(80)) for s in streams), *(s.read() for s in streams))
        print(time.perf_counter() - began, flush=True)
        await asyncio.to_thread(sys.stdin.read)
    await server.stop(0)


if __name__ == "__main__":
    uvloop.run(take_part(int(sys.argv[1])))
