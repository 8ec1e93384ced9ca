"""Make docs/images/tracking.png: the top of the report on examples/tracking.toml. It needs Chromium."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from gossipopt import simulate
from orchestrator.report import write_report

ROOT = Path(__file__).resolve().parent.parent
# The README explains the picture, so the map and the error stand side by side, without their captions.
STYLE = """
    header, .caption, .controls, section:nth-child(n + 3) { display: none; }
    body { padding: 0.5rem; }
    .map { grid-row: auto; }
    .plot, .map .plot { flex: none; height: 24rem; }
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        report = write_report(simulate(ROOT / "examples" / "tracking.toml"), Path(folder))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 960, "height": 600})
        page.goto(report.as_uri())
        page.add_style_tag(content=STYLE)
        page.evaluate(
            "Promise.all([...document.querySelectorAll('.plot')].slice(0, 2).map(Plotly.Plots.resize))"
        )
        page.locator("body").screenshot(path=ROOT / "docs" / "images" / "tracking.png")
        browser.close()


if __name__ == "__main__":
    main()
