"""`gossipopt feed`."""

import io
import json
import re
import sys
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gossipopt.errors import InputError, PeerError, require, suggest
from orchestrator.commands.arguments import Address, Certs, credentials_in

if TYPE_CHECKING:
    from gossipopt.losses.samples import Sample


def feed(
    address: Address,
    kind: Annotated[
        str, Option(metavar="range|bearing|rssi|row|gradient", help="What a line of bare numbers is.")
    ] = "range",
    quiet: Annotated[bool, Option("--quiet", help="Do not print the decision after each line.")] = False,
    certs: Certs = None,
) -> None:
    """Send each line of standard input to a live peer.

    A line is bare numbers (for a row, the label last), or JSON such as {"range": 3.2},
    {"features": [1, 0], "label": 1} or {"gradient": [0.5, -1]}.
    """
    from gossipopt.rpc.client import Client

    kinds = [*_readings(), "row", "gradient"]
    require(kind in kinds, f"--kind {kind!r} is unknown; {suggest(kind, kinds)}")
    marked_utf16 = sys.stdin.buffer.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff")  # type: ignore[union-attr]
    lines = io.TextIOWrapper(sys.stdin.buffer, "utf-16" if marked_utf16 else "utf-8-sig", errors="replace")
    with Client(address, credentials_in(certs, identity="")) as client:
        for number, line in enumerate(lines, 1):
            if not line.strip() or line.startswith("#"):
                continue
            try:
                decision = client.feed(parse_line(line.strip(), kind))
            except (InputError, PeerError) as error:
                raise InputError(f"line {number}: {error}; the lines before it were fed") from error
            if not quiet:
                print(json.dumps(decision.as_json()), flush=True)


def parse_line(line: str, kind: str) -> "Sample":
    """
    >>> parse_line("3.5", "range"), parse_line('{"rssi": -70}', "range")
    (Reading(kind='range', value=3.5), Reading(kind='rssi', value=-70.0))
    """
    try:
        if line.startswith("{"):
            return _sample(json.loads(line))
        # Semicolons separate where commas are decimal marks.
        cells = line.replace(",", ".").split(";") if ";" in line else re.split(r"\s*,\s*|\s+", line)
        numbers = [float(number) for number in cells]
        if kind == "row":
            return _sample({"features": numbers[:-1], "label": numbers[-1]})
        require(
            kind == "gradient" or len(numbers) == 1, f"a {kind} is one number, written with a decimal point"
        )
        return _sample({kind: numbers if kind == "gradient" else numbers[0]})
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(f"{line[:60]!r} is neither numbers nor a JSON sample") from error


def _sample(fields: dict[str, Any]) -> "Sample":
    import numpy as np

    from gossipopt.losses.samples import Gradient, Reading, Row

    match sorted(fields):
        case ["features", "label"]:
            return Row(np.array(fields["features"], dtype=float), float(fields["label"]))
        case ["gradient"]:
            return Gradient(np.array(fields["gradient"], dtype=float))
        case [kind] if kind in _readings():
            return Reading(kind, float(fields[kind]))
    raise InputError(f"the keys must be one of {', '.join(_readings())} and gradient, or features with label")


@cache
def _readings() -> list[str]:
    from gossipopt.sensing import kind_names

    return kind_names()
