"""The figures that show a run over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gossipopt.accounting import Result
from gossipopt.arrays import Array
from orchestrator.report.measures import Measure, is_tracking, role_of, title_of
from orchestrator.report.page import Figure, axes, number
from orchestrator.report.positions import targets_of, unit_of
from orchestrator.report.tasks import MEANINGS
from orchestrator.report.wording import data_size, data_unit
from orchestrator.terminal import count

FAR_BOUND = 10  # times the regret: on one linear axis, the regret would look like zero
TREND_POINTS = 20


def curve_figures(result: Result, measures: Sequence[Measure]) -> list[Figure]:
    if not len(result.curves["round"]):
        return []
    figures = measure_figures(result, measures)
    if result.summary["learners"] > 1:
        figures.insert(1, _disagreement(result))
        figures.append(_communication(result))
    return figures


def measure_figures(result: Result, measures: Sequence[Measure]) -> list[Figure]:
    drawn = measures if len(result.curves["round"]) else []
    return [_regret(result, each) if each.key == "regret" else _metric(result, each) for each in drawn]


def _metric(result: Result, measure: Measure) -> Figure:
    title, layout = f"{title_of(measure.label, '')} over time", _from_zero(result, measure.title)
    caption = (
        "Summed from the start."
        if measure.combine == "sum"
        else "Each point covers the rounds since the last."
    )
    caption = f"{MEANINGS.get(measure.key, '')} {caption}".strip()
    if measure.key == "rmse" and is_tracking(result):
        title = "Error over time"
        caption = (
            "How far the estimates were from the true position, as a root mean square error (RMSE). "
            f"The first tenth of {'each target’s stay' if targets_of(result) else 'the run'}, while the "
            "sensors find the target, is not scored."
        )
    caption += f" {'Higher' if measure.higher_is_better else 'Lower'} is better."
    traces = _worst_and_mean(result, measure.key)
    if measure.combine != "sum" and not is_tracking(result):
        traces = _with_trend(traces, power=2 if measure.combine == "root-mean" else 1)
    return Figure(title, {"data": traces, "layout": layout}, caption)


def _with_trend(traces: list[dict[str, Any]], power: int) -> list[dict[str, Any]]:
    """Add the moving mean of the last trace, since a point may cover only a few examples."""
    known = np.isfinite(traces[-1]["y"])
    if known.sum() < 3 * TREND_POINTS:
        return traces
    window = np.full(TREND_POINTS, 1 / TREND_POINTS)
    rounds = np.convolve(traces[-1]["x"][known], window, "valid")
    values = np.convolve(traces[-1]["y"][known] ** power, window, "valid") ** (1 / power)
    trend = {"name": "Trend", "x": rounds, "y": values, "mode": "lines", "line": {"color": "#1b2430"}}
    return [*({**trace, "opacity": 0.45} for trace in traces), trend]


def _regret(result: Result, measure: Measure) -> Figure:
    traces, regret, bound = _worst_and_mean(result, "regret"), result.curves["regret_worst"], result.bound
    caption = (
        f"Regret is how much more loss a {role_of(result)} has run up than the best single decision, chosen "
        "with hindsight. "
    )
    if is_tracking(result):
        caption += "That decision stands still, so following a moving target beats it: negative is good. "
    else:
        caption += "Lower is better, and a curve that flattens has learnt. "
    logarithmic = False
    if bound is None:
        caption += "No proven bound applies to this run."
    else:
        planned = result.summary["scenario"]["rounds"]
        far = bound > FAR_BOUND * np.abs(regret).max()
        logarithmic = bool(far and (regret > 0).all())
        hidden = far and not logarithmic
        line = {"dash": "dash", "color": "#1b2430", "width": 1.5}
        ends = {"x": [0, result.summary["rounds"]], "y": [bound, bound], "mode": "lines", "line": line}
        traces.append({"name": "Proven bound", **ends, "visible": "legendonly" if hidden else True})
        caption += (
            f"Theory promises at most {number(bound)} after {count(planned, 'round')}, whatever the data"
        )
        caption += f"; this run reached {number(measure.worst)}."
        caption += " The bound is far off the scale; click it in the legend to draw it." if hidden else ""
    layout = axes(_clock(result)[0], "Regret (log scale)" if logarithmic else "Regret", log_y=logarithmic)
    title = "Regret" if bound is None else "Regret against the bound"
    return Figure(title, {"data": traces, "layout": layout}, caption)


def _disagreement(result: Result) -> Figure:
    caption = (
        f"The consensus error: how far the most distant {role_of(result)}’s decision was from the average of "
        "all. Near zero, they agree, so any one of them can be asked for the answer."
    )
    unit = unit_of(result) if is_tracking(result) else ""
    trace = _line(result, "Disagreement", result.curves["disagreement"])
    return Figure(
        "Disagreement",
        {"data": [trace], "layout": _from_zero(result, title_of("Distance from the average", unit))},
        caption,
    )


def _communication(result: Result) -> Figure:
    summary = result.summary
    unit, scale = data_unit(summary["bytes_sent"])
    caption = (
        f"Neighbours gossiped in {summary['communication_rounds']:,} of {count(summary['rounds'], 'round')}. "
        f"The numbers in their messages came to {data_size(summary['bytes_sent'])}, over all links."
    )
    trace = _line(result, "Sent", result.curves["bytes_sent"] / scale)
    return Figure(
        "Communication", {"data": [trace], "layout": _from_zero(result, f"Sent so far ({unit})")}, caption
    )


def _worst_and_mean(result: Result, key: str) -> list[dict[str, Any]]:
    worst = _line(result, f"Worst {role_of(result)}", result.curves[f"{key}_worst"], color="#d55e00")
    worst["line"]["width"] = 2.5  # so that it shows beneath an average that is all but equal
    mean = _line(result, "Average", result.curves[f"{key}_mean"])
    return [worst, mean] if result.summary["learners"] > 1 else [mean]


def _line(result: Result, name: str, values: Array, color: str = "#0072b2") -> dict[str, Any]:
    mode = "lines" if np.isfinite(values).sum() > 20 else "lines+markers"
    points = {"x": result.curves["round"] * _clock(result)[1], "y": values}
    return {"name": name, **points, "mode": mode, "line": {"color": color, "width": 1.5}, "connectgaps": True}


def _clock(result: Result) -> tuple[str, float]:
    """The title of a time axis, and a round in its unit."""
    return ("Seconds", result.scene["tick"]) if is_tracking(result) and result.scene["tick"] else ("Round", 1)


def _from_zero(result: Result, title: str) -> dict[str, Any]:
    return {name: {**axis, "rangemode": "tozero"} for name, axis in axes(_clock(result)[0], title).items()}
