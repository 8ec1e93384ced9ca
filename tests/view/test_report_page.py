import numpy as np
import pytest

from gossipopt import load, simulate
from orchestrator.report import write_report
from orchestrator.report.page import Figure, write_page
from tests.view.browsing import HOSTILE_NAMES, MAP, PHONE, hostile_field


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    experiment = load(hostile_field(folder, 300, origin=5_000_000.0))
    experiment.name = HOSTILE_NAMES[0]
    result = simulate(experiment, save_decisions=True)
    return experiment, result, write_report(result, folder).as_uri()


@pytest.mark.slow
def test_the_slider_replays_what_was_played(run, visit):
    experiment, result, url = run
    tab = visit(url)
    assert f"typically {result.metric('rmse').max():.3g}" in tab.texts(".lead")[0]
    assert tab.page.locator(".plot").count() == tab.page.locator(".plot:has(.trace)").count() >= 6
    for frame in (299, 120):
        tab.page.get_by_role("slider").fill(str(frame))
        np.testing.assert_allclose(tab.trace("Estimates"), result.decisions[frame], rtol=0, atol=1e-4)
        np.testing.assert_allclose(
            tab.trace("Target"), experiment.problem.truth(frame, frame + 1), rtol=0, atol=1e-4
        )
    assert tab.texts("output") == ["Round 121 · 2.4 s"]
    assert tab.map_stretch() == pytest.approx(1, abs=0.01)
    assert "5,000,000" in tab.texts(f"{MAP} .xtick")
    tab.page.get_by_role("button", name="Play").click()
    tab.until(lambda: int(tab.page.get_by_role("slider").input_value()) > 120)

    whole = tab.map_width()
    tab.page.get_by_label("Close-up").check()
    for frame in (0, 200, 299):
        tab.page.get_by_role("slider").fill(str(frame))
        reach = np.abs(result.decisions[frame] - tab.trace("Target")).max()
        assert 2 * reach < tab.map_width() < 13 * reach
    assert tab.map_stretch() == pytest.approx(1, abs=0.01)
    tab.page.get_by_label("Close-up").uncheck()
    assert tab.map_width() == pytest.approx(whole)


def test_names_stay_text_on_a_phone(run, visit):
    tab = visit(run[2], PHONE)
    assert tab.texts("h1") == HOSTILE_NAMES[:1]
    assert tab.texts(f"{MAP} .textpoint") == HOSTILE_NAMES
    assert tab.texts(".figure .textpoint") == HOSTILE_NAMES
    assert set(HOSTILE_NAMES) < set(tab.texts("td"))
    assert tab.page.locator("main a, main img").count() == 0
    assert tab.fits_its_width()
    assert tab.map_stretch() == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_a_page_takes_plotlys_own_figures(tmp_path, visit):
    from plotly import graph_objects

    figure = graph_objects.Figure(graph_objects.Scatter(y=np.array([1.0, np.nan, 2.0]), mode="markers"))
    tab = visit(write_page(tmp_path / "page.html", "Title", "Lead.", [Figure("Points", figure)]).as_uri())
    assert tab.page.locator(".point").count() == 2
