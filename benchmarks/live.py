"""Replay uwb-room in real time into eight live peers: python -m benchmarks.live

Each peer is fed its own rows as they fall due. Its answers are scored against the truth at the moment
when they arrive, so every delay counts. The data is by Jiang, Wang, Shen, Li, Ren, Mu and Wu (ICRA 2023).
"""

import asyncio
import tempfile
import time

import numpy as np
import polars

from gossipopt import AsyncClient, Reading, simulate
from gossipopt.rpc.transport import run_loop
from tests.support.data import DATA
from tests.support.peers import Processes, write_scenario

ROOM, TICK = DATA / "uwb-room", 0.02


async def replay(address: str, rows: polars.DataFrame, offset: float) -> np.ndarray:
    """The time and position of each answer. `offset` turns this machine's clock into the recording's."""
    times, ranges, answers, fed = rows["time"].to_numpy(), rows["range"].to_list(), [], 0
    async with AsyncClient(address) as client:
        while fed < len(times):
            await asyncio.sleep(times[fed] - time.monotonic() - offset)
            due = max(int(np.searchsorted(times, time.monotonic() + offset)), fed + 1)
            answer = await client.feed(*(Reading("range", value) for value in ranges[fed:due]))
            answers.append([time.monotonic() + offset, *answer.decision[:2]])
            fed = due
    return np.array(answers)


async def live_errors(addresses: list[str]) -> list[float]:
    sensors, readings, truth = (
        polars.read_csv(ROOM / f"{name}.csv") for name in ("sensors", "readings", "truth")
    )
    first, last = readings["time"].min(), readings["time"].max()
    offset = first - time.monotonic() - 1
    own = [readings.filter(sensor=name).sort("time") for name in sensors["sensor"]]
    errors = []
    for answers in await asyncio.gather(*map(replay, addresses, own, [offset] * len(own))):
        scored = answers[answers[:, 0] > first + (last - first) / 10]
        true = np.column_stack([np.interp(scored[:, 0], truth["time"], truth[axis]) for axis in "xy"])
        errors.append(float(np.sqrt(((scored[:, 1:] - true) ** 2).sum(axis=1).mean())))
    return errors


def main() -> None:
    problem = {"kind": "tracking", "tick": TICK, "sensors": str(ROOM / "sensors.csv")}
    recorded = {name: str(ROOM / f"{name}.csv") for name in ("readings", "truth")}
    orchestrated = max(simulate({"problem": problem | recorded}).summary["rmse"])
    with Processes() as processes, tempfile.TemporaryDirectory() as folder:
        peers = processes.live_peers(write_scenario(folder, {"problem": problem}), 8)
        live = max(run_loop(live_errors([peer.address for peer in peers])))
    print(
        f"worst RMSE: live {live:.3f} m, orchestrated {orchestrated:.3f} m, ratio {live / orchestrated:.2f}"
    )


if __name__ == "__main__":
    main()
