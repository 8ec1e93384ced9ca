"""Start four live peers, feed each its own sensor's ranges to a walker, and print where they see it."""

import argparse
import csv
import math
import random
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from gossipopt import Client, Reading

HERE = Path(__file__).parent
READINGS_A_SECOND = 20


def walker(seconds: float) -> tuple[float, float]:
    return 4 + 2.5 * math.cos(seconds / 3), 3 + 2 * math.sin(seconds / 3)


def start_peers(stack: ExitStack, addresses: dict[str, str]) -> None:
    """On real sensors, each machine runs this command for its own learner."""
    everyone = ",".join(f"{name}={address}" for name, address in addresses.items())
    shared = ["--scenario", str(HERE / "room.toml"), "--neighbours", everyone, "--log-level", "warning"]
    peers = []
    for name, address in addresses.items():
        command = [sys.executable, "-m", "peer", "--learner", name, "--listen", address, *shared]
        peers.append(stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True)))
        stack.callback(peers[-1].terminate)
    if not all(peer.stdout and peer.stdout.readline().startswith("listening") for peer in peers):
        sys.exit("a peer did not start")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument("--port", type=int, default=7100, help="the first of four")
    options = parser.parse_args()
    with (HERE / "sensors.csv").open() as file:
        sensors = {row["sensor"]: (float(row["x"]), float(row["y"])) for row in csv.DictReader(file)}
    addresses = {name: f"127.0.0.1:{options.port + i}" for i, name in enumerate(sensors)}

    with ExitStack() as stack:
        start_peers(stack, addresses)
        clients = {name: stack.enter_context(Client(address)) for name, address in addresses.items()}
        began = time.monotonic()
        for step in range(1, options.seconds * READINGS_A_SECOND + 1):
            time.sleep(max(began + step / READINGS_A_SECOND - time.monotonic(), 0))
            truth = walker(time.monotonic() - began)
            for name, client in clients.items():
                answer = client.feed(Reading("range", math.dist(truth, sensors[name]) + random.gauss(0, 0.1)))
            if step % READINGS_A_SECOND == 0:
                x, y = answer.decision[:2]
                print(f"{answer.name} sees it at ({x:.2f}, {y:.2f}), off by {math.dist(truth, (x, y)):.2f} m")


if __name__ == "__main__":
    main()
