"""The tables and the page of a reproduction."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from orchestrator.report.page import Block, Figure, Table, axes, number, write_page
from orchestrator.studies.exponents import COMMUNICATION, FITTED, FURTHER, LOWER, REGRET, VARIED, mean, series
from orchestrator.studies.plots import error_bars, line
from orchestrator.studies.records import Study, grouped, known
from orchestrator.studies.sweeps import CITED, PROJECTION_FREE, SPARING

STEPWISE = (*PROJECTION_FREE, SPARING, *CITED)
RIVALS = ("d-ftgl", "d-ogd")
LEVEL = 1.1  # regrets within this factor of each other count as level
AXES = {
    "rounds": "Rounds, T",
    "learners": "Learners, n",
    "gap": "Spectral gap, ρ",
    "communication_rounds": "Gossip rounds, C",
}
TITLES = {
    "rounds": "more rounds",
    "learners": "more learners under one gap",
    "gap": "a narrower gap",
    "communication": "gossip against regret",
    "camps": "two camps on a ring",
}
POWERS = ["T", "n", "ρ"]
KEY = "Solid: the worst learner's regret. Dashed: its upper bound."
LOWER_KEY = "Dotted: the lower bound that the proof gives for this run."
CAMPS = "These losses are not the paper's: the two halves of the ring pull apart in every round."


def tables(study: Study) -> list[Table]:
    return [_projected_table(study), _stepwise_table(study), _further_table(study), _contest_table(study)]


def verdict(study: Study) -> str:
    """The upper bounds hold for every learner in every run; the lower ones for learner 0, on average."""
    bounded = [run for run in study["runs"] if run["bound"] is not None]
    below = sum(run["regret_worst"] <= run["bound"] for run in bounded)
    sweeps = grouped(study["runs"], "sweep", "construction", "method").values()
    points = [seeds for runs in sweeps for seeds in series(runs)]

    def above(column: str) -> str:
        pairs = [(mean(seeds, "regret_first") or 0.0, mean(seeds, column)) for seeds in points]
        reached = [regret >= lower for regret, lower in pairs if lower is not None]
        return f"{sum(reached)} of {len(reached)}"

    return (
        f"{below} of {len(bounded)} runs stay under their upper bound. Mean regret lies above the theorems' "
        f"lower bounds at {above('lower_bound')} points, and above the sharper ones of their proofs at "
        f"{above('proof_lower_bound')}."
    )


def write(study: Study, path: Path) -> Path:
    methods = list(grouped(study["runs"], "method"))
    blocks: list[Block] = [*tables(study)]
    for sweep in TITLES:
        for stepwise in (False, True):
            for construction in ("convex", "strongly-convex"):
                blocks += _figure(study, sweep, construction, stepwise, methods)
    blocks += _figure(study, "rounds", "logarithmic", False, methods)
    seconds = sum(known(study["runs"], "cpu_seconds"))
    return write_page(
        path,
        "The paper's bounds, measured",
        verdict(study),
        blocks,
        intro=(
            "The algorithms of Wan, Wei, Xue, Song and Zhang (arXiv 2402.09173) face the adversaries of its "
            "lower bounds, with the parameters that the theory prescribes. Regret is a learner's total loss "
            "on everyone's data, less that of the best fixed decision. A point is a mean over seeds, and its "
            "bar runs from the least to the greatest. The lower bounds hold in expectation, so a mean over a "
            "few seeds can fall just short of a sharp one."
        ),
        facts=[("Runs", number(len(study["runs"]))), ("CPU time", f"{number(seconds)} s")],
        warnings=["This is the quick trial: its runs are too short for the exponents to count."]
        * study["quick"],
    )


def _powers(study: Study, construction: str, method: str, column: str, stated: Sequence[str]) -> list[str]:
    """The fitted powers of T, n and ρ, each with the paper's in brackets."""
    rows = grouped(study["exponents"], "construction", "method").get((construction, method), [])
    fitted = {row["sweep"]: row[column] for row in rows}
    papers = stated or [""] * len(FITTED)
    return [_power(fitted.get(sweep), paper) for sweep, paper in zip(FITTED, papers, strict=True)]


def _power(fitted: float | None, stated: str) -> str:
    """
    >>> _power(-0.2549, "−1/4"), _power(-1e-9, ""), _power(None, "1")
    ('−0.25 (−1/4)', '0.00', '–')
    """
    if fitted is None:
        return "–"
    return f"{fitted:z.2f}".replace("-", "−") + (f" ({stated})" if stated else "")


def _projected_table(study: Study) -> Table:
    rows = []
    for construction, runs in grouped(study["runs"], "construction").items():
        stated = REGRET[construction]
        # D-FTGL gossips in every round, which is the case that Table 1 bounds from below.
        rows.append(
            [construction, LOWER, *_powers(study, construction, "d-ftgl", "proof_lower_bound", stated[LOWER])]
        )
        rows += [
            [
                construction,
                method,
                *_powers(study, construction, method, "regret_worst", stated.get(method, ())),
            ]
            for method in grouped(runs, "method")
            if method not in STEPWISE
        ]
    caption = (
        "The fitted power of the worst learner's regret, and in brackets that of the paper's bound without "
        "its logarithms. Growth like log T fits as a small power."
    )
    return Table("Powers of regret, beside Table 1", ["Adversary", "Algorithm", *POWERS], rows, caption)


def _stepwise_table(study: Study) -> Table:
    rows = [
        [
            construction,
            method,
            *_powers(study, construction, method, "regret_worst", REGRET[construction][method]),
            *_powers(study, construction, method, "communication_rounds", stated),
        ]
        for construction, methods in COMMUNICATION.items()
        for method, stated in methods.items()
        if method in grouped(study["runs"], "method")
    ]
    header = [
        "Adversary",
        "Algorithm",
        *(f"{what}: {power}" for what in ("Regret", "Gossip") for power in POWERS),
    ]
    caption = (
        "The projection-free methods. The variant that favours communication is swept over T alone: "
        "on the larger rings, its first blocks would outlast the run. So are the two cited methods, which "
        "make no use of strong convexity; D-OSPA's power holds for smooth losses, as these are."
    )
    return Table("Powers of regret and of gossip rounds, beside Table 2", header, rows, caption)


def _further_table(study: Study) -> Table:
    rows = [
        [
            row["construction"],
            TITLES[row["sweep"]],
            row["method"],
            "n" if row["sweep"] == "camps" else "C",
            _power(row["regret_worst"], FURTHER.get((row["construction"], row["method"]), "")),
        ]
        for row in study["exponents"]
        if row["sweep"] not in FITTED
    ]
    caption = (
        "For C gossip rounds, the brackets hold the power in Theorems 2 and 3. For the camps they hold that "
        "of the upper bound, where ρ falls like 1/n², as on a ring."
    )
    return Table(
        "Further powers of regret", ["Losses", "Sweep", "Algorithm", "Varied", "Power"], rows, caption
    )


def _contest_table(study: Study) -> Table:
    rows = []
    for (sweep, construction), runs in grouped(study["runs"], "sweep", "construction").items():
        methods = grouped(runs, "method")
        if "ad-ftgl" not in methods:
            continue
        ours, *theirs = (
            [mean(s, "regret_worst") or 0.0 for s in series(methods[m])] for m in ("ad-ftgl", *RIVALS)
        )
        ratios = [[a / b for a, b in zip(ours, rival, strict=True) if b > 0] for rival in theirs]
        rows.append([construction, TITLES[sweep], *map(_outcome, ratios)])
    caption = "AD-FTGL's regret over the rival's, from the least ratio in the sweep to the greatest."
    caption += " Within a tenth of 1 counts as level."
    header = ["Losses", "Sweep", *(f"Against {rival}" for rival in RIVALS)]
    return Table("Where AD-FTGL wins and loses", header, sorted(rows, key=lambda row: row[0]), caption)


def _outcome(ratios: Sequence[float]) -> str:
    """
    >>> [_outcome(ratios) for ratios in ([0.5, 1.0], [0.95, 1.05], [1.0, 3.0], [0.5, 3.0])]
    ['wins: 0.5 to 1', 'level: 0.95 to 1.05', 'loses: 1 to 3', 'mixed: 0.5 to 3']
    """
    if not ratios:
        return "–"
    least, most = min(ratios), max(ratios)
    word = [["level", "loses"], ["wins", "mixed"]][least < 1 / LEVEL][most > LEVEL]
    return f"{word}: {number(least)} to {number(most)}"


def _figure(study: Study, sweep: str, construction: str, stepwise: bool, methods: list[str]) -> list[Figure]:
    """One sweep's figure for the projected or the projection-free methods, if they took part."""
    swept = grouped(study["runs"], "sweep", "construction").get((sweep, construction), [])
    runs = [run for run in swept if (run["method"] in STEPWISE) == stepwise]
    if not runs:
        return []
    varied = VARIED[sweep]
    traces: list[dict[str, Any]] = []
    for method, played in grouped(runs, "method").items():
        points, index = series(played), methods.index(method)
        x = [mean(seeds, varied) for seeds in points]
        measured = {
            "mode": "lines+markers",
            "error_y": error_bars([known(s, "regret_worst") for s in points]),
        }
        traces.append(line(method, index, x, [mean(seeds, "regret_worst") for seeds in points], **measured))
        for column, name, style in (
            ("bound", "upper bound", {"dash": "dash"}),
            ("proof_lower_bound", "lower bound", {"dash": "dot"}),
            ("lower_bound", "lower bound as stated", {"color": "#b8c1cc"}),
        ):
            if all(y := [mean(seeds, column) for seeds in points]):
                traces.append(
                    line(f"{method}, {name}", index, x, y, line=style | {"width": 1.5}, showlegend=False)
                )
    layout = axes(AXES[varied], "Regret", log_x=True, log_y=True)
    decades = {"dtick": 1, "exponentformat": "power"}
    ticks = sorted({run[varied] for run in runs})
    at_points = {"tickvals": ticks, "ticktext": [number(tick) for tick in ticks]}
    layout["xaxis"] |= decades if sweep == "communication" else at_points
    layout["yaxis"] |= decades
    held = [
        f"{name} = {number(runs[0][column])}"
        for column, name in zip(FITTED, POWERS, strict=True)
        if len({round(run[column], 9) for run in runs}) == 1
    ]
    title = f"{construction.replace('-', ' ').capitalize()}{', projection-free' * stepwise}: {TITLES[sweep]}"
    caption = f"{', '.join(held)}. {KEY} {CAMPS if sweep == 'camps' else LOWER_KEY}"
    if all(run["lower_bound"] for run in runs):
        caption += " Grey: as the theorem states it."
    return [Figure(title, {"data": traces, "layout": layout}, caption)]
