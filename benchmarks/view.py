"""What the live view costs a run, and the size of a report on a million rounds."""

import argparse
import json
import re
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from playwright.sync_api import sync_playwright

from gossipopt import simulate
from orchestrator.report import write_report

FIELD = 'rounds = {rounds}\n[problem]\nkind = "tracking"\n'
MANY = (
    'rounds = {rounds}\n[network]\nsize = 4096\n[problem]\nkind = "synthetic"\n[algorithm]\nname = "d-ogd"\n'
)
CASES = {
    "real-time": (FIELD.format(rounds=750), ["--pace", "0.02"]),
    "flat-out": (FIELD.format(rounds=2000), []),
    "simulated": (FIELD.format(rounds=10_000), ["--on", "sim"]),
    "packed": (MANY.format(rounds=2000), ["--processes", "2"]),
}
Viewer = Callable[[str], AbstractContextManager[None]]


@contextmanager
def readers(count: int, url: str) -> Iterator[None]:
    """Ask as often as open pages do, but draw nothing, like browsers on other machines."""
    stopped, opener = threading.Event(), build_opener(ProxyHandler({}))

    def read() -> None:
        while not stopped.wait(0.2 / count):
            with suppress(OSError), opener.open(f"{url}state.json", timeout=5) as response:
                response.read()

    thread = threading.Thread(target=read)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()


@contextmanager
def chromium() -> Iterator[Viewer]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))

        @contextmanager
        def view(url: str) -> Iterator[None]:
            with browser.new_page() as page:
                page.goto(url)
                yield

        yield view
        browser.close()


def measure(scenario: str, options: list[str], viewer: Viewer | None) -> tuple[float, float]:
    """Rounds a second, and the processor seconds of the command and its peers, start-up included."""
    with tempfile.TemporaryDirectory() as name, ExitStack() as page:
        path, out = Path(name, "scenario.toml"), Path(name, "out")
        path.write_text(scenario)
        command = [sys.executable, "-m", "orchestrator", "run", str(path), "--out", str(out), *options]
        command += ["--dashboard"] if viewer else []
        before = children_seconds()
        with subprocess.Popen(command, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as run:
            lines = []
            for line in run.stdout:
                lines.append(line)
                if viewer and (url := re.search(r"http://\S+", line)):
                    page.enter_context(viewer(url[0]))
        if run.returncode:
            sys.exit("".join(lines))
        speed = json.loads((out / "summary.json").read_text())["rounds_per_second"]
        return speed, children_seconds() - before


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def spread(values: tuple[float, ...]) -> str:
    return f"{statistics.median(values):.4g} ({min(values):.4g} to {max(values):.4g})"


def live_view(cases: list[str], repeats: int) -> None:
    with chromium() as browser:
        viewers = {"no view": None, "10 readers": partial(readers, 10), "Chromium here": browser}
        for case in cases:
            # Taking turns spreads the machine's drift over all of them.
            turns = [[measure(*CASES[case], viewer) for viewer in viewers.values()] for _ in range(repeats)]
            for name, runs in zip(viewers, zip(*turns, strict=True), strict=True):
                speeds, seconds = zip(*runs, strict=True)
                print(f"{case}, {name}: {spread(speeds)} rounds/s, {spread(seconds)} CPU s", flush=True)


def report_size(rounds: int) -> None:
    # The map is most of what a report holds, and d-ogd gets through the rounds soonest.
    result = simulate({"rounds": rounds, "problem": {"kind": "tracking"}, "algorithm": {"name": "d-ogd"}})
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        size = write_report(result, Path(folder)).stat().st_size
    print(f"{rounds:,} rounds: {size / 1e6:.2f} MB, written in {time.process_time() - began:.2f} CPU s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["live", "report"], help="both by default")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=10**6, help="of the reported run")
    arguments = parser.parse_args()
    if arguments.part != "report":
        live_view(arguments.cases, arguments.repeats)
    if arguments.part != "live":
        report_size(arguments.rounds)
