"""The studies' pages in a browser. `visit` fails a page that logs an error or asks for anything."""

import numpy as np
import pytest

from orchestrator.studies import Comparison, save_study

pytestmark = pytest.mark.xdist_group("reproduced")


def test_a_comparison_draws_each_mean_inside_its_band(tmp_path, visit):
    study = Comparison({"rounds": 50, "problem": {"kind": "synthetic"}}, ["d-ftgl", "d-ogd"]).run()
    tab = visit(save_study(study, tmp_path).as_uri())
    tab.until(lambda: len(tab.texts(".plot .legend")) == 4)
    low, high, mean = tab.page.evaluate(
        "document.querySelector('.plot').data.slice(0, 3).map((t) => t.y.at(-1))"
    )
    finals = [run["regret_worst"] for run in study["runs"][:3]]
    np.testing.assert_allclose([low, mean, high], [min(finals), np.mean(finals), max(finals)])


@pytest.mark.slow
def test_a_reproduction_draws_regret_between_its_bounds(reproduced, visit):
    tab = visit((reproduced / "report.html").as_uri())
    measured = tab.until(lambda: tab.trace("ad-ftgl", ".plot"))
    lower, upper = (
        tab.trace(f"ad-ftgl, {name}", ".plot") for name in ("lower bound as stated", "upper bound")
    )
    assert all(a[1] < b[1] < c[1] for a, b, c in zip(lower, measured, upper, strict=True))
    assert "quick trial" in tab.texts(".warning")[0] and tab.fits_its_width()
