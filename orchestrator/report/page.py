"""Write one HTML page that needs no other file and makes no request.

Every string is shown as text, except inside a figure: plotly reads tags there, so users' text needs `label`.
"""

import html
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, ClassVar

import jinja2
from markupsafe import Markup

from gossipopt.accounting import as_json
from gossipopt.storage.files import write_atomically, writing

__all__ = [
    "Block",
    "Figure",
    "Listing",
    "Replay",
    "Table",
    "axes",
    "label",
    "number",
    "printable",
    "shorten",
    "write_page",
]

STATIC = files("orchestrator.report") / "static"
PLOTLY = files("plotly") / "package_data" / "plotly.min.js"
# Control characters, those that reverse the text after them, and halves of surrogate pairs.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True)
class Figure:
    """`plot` is a plotly figure, or the same as a dict of `data` and `layout`. Arrays may be numpy's."""

    kind: ClassVar[str] = "figure"
    title: str
    plot: Any
    caption: str = ""
    wide: bool = False  # a whole row, not half of one

    @property
    def spec(self) -> Any:
        plot = self.plot if isinstance(self.plot, Mapping) else self.plot.to_plotly_json()
        return as_json(plot)


@dataclass(frozen=True)
class Replay:
    """A map with a slider. static/page.js describes `spec`."""

    kind: ClassVar[str] = "map"
    title: str
    spec: Mapping[str, Any]
    caption: str = ""
    wide: bool = False


@dataclass(frozen=True)
class Table:
    """Cells that are not strings are written by `number`."""

    kind: ClassVar[str] = "table"
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""
    wide: bool = True


@dataclass(frozen=True)
class Listing:
    """Preformatted text."""

    kind: ClassVar[str] = "listing"
    title: str
    text: str
    caption: str = ""
    wide: bool = True


Block = Figure | Replay | Table | Listing


def write_page(
    path: Path,
    title: str,
    lead: str,
    blocks: Sequence[Block],
    *,
    intro: str = "",
    facts: Sequence[tuple[str, str]] = (),
    warnings: Sequence[str] = (),
) -> Path:
    """`lead` is the result in a sentence, `intro` explains it, and `facts` are (name, value) tiles."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("orchestrator.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    scripts = [PLOTLY, STATIC / "plots.js", STATIC / "field.js", STATIC / "page.js"]
    page = environment.get_template("page.html").render(
        title=title,
        lead=lead,
        intro=intro,
        facts=facts,
        warnings=warnings,
        blocks=blocks,
        style=Markup((STATIC / "page.css").read_text("utf-8")),
        scripts=[Markup(script.read_text("utf-8")) for script in scripts],
    )
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, page)  # so that a full disk never costs an earlier page
    return path


def axes(x: str, y: str, *, log_x: bool = False, log_y: bool = False) -> dict[str, Any]:
    """A layout with titled axes."""
    return {
        f"{name}axis": {"title": {"text": label(title)}, **({"type": "log"} if log else {})}
        for name, title, log in (("x", x, log_x), ("y", y, log_y))
    }


def label(text: str) -> str:
    """Text that plotly shows as it is: no tags, entities, `%{templates}` or `$formulas$`.

    >>> label("<b>50%</b>")
    '&lt;b&gt;50&#37;&lt;/b&gt;'
    """
    return html.escape(printable(text), quote=False).replace("%", "&#37;").replace("$", "&#36;")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", text)


def shorten(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def number(value: Any) -> str:
    """Three significant digits, but every digit before the point.

    >>> [number(value) for value in (0.012345, 1234.5678, 12, 3e15, None)]
    ['0.0123', '1,235', '12', '3e+15', '–']
    """
    value = as_json(value)
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return str(value)
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
