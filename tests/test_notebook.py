"""The example notebook runs from top to bottom, and shows what it promises."""

import base64
import re
from pathlib import Path
from xml.etree import ElementTree

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[1] / "examples" / "dashboard.ipynb"
EXACT_LOG_ML = -38.98615


class Watcher(NotebookClient):
    """A display's updates overwrite it in the notebook, so they are recorded as they arrive."""

    def process_message(self, msg, cell, cell_index):
        if cell.id == "job" and msg["msg_type"] in ("display_data", "update_display_data"):
            self.displayed.append((msg["msg_type"], msg["content"]["data"]["text/html"]))
        return super().process_message(msg, cell, cell_index)


@pytest.fixture(scope="module")
def executed():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    client = Watcher(
        notebook,
        timeout=600,
        startup_timeout=300,
        resources={"metadata": {"path": str(NOTEBOOK.parent)}},
    )
    client.displayed = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NOTEBOOK_SAMPLES", "4e6")
        patch.setenv("NOTEBOOK_RUNS", "4")
        patch.delenv("MPLBACKEND", raising=False)
        client.execute()
    return client


def shown(executed, cell_id, kind):
    (cell,) = (cell for cell in executed.nb.cells if cell.id == cell_id)
    views = (output.get("data") or {output.name: output.text} for output in cell.outputs)
    return "".join(view.get(kind, "") for view in views)


def test_it_is_stored_without_outputs():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert code
    assert not any(cell.outputs or cell.execution_count for cell in code)


@pytest.mark.slow
def test_it_links_a_loopback_dashboard_and_closes_the_cluster(executed):
    assert re.search(
        r"\(http://127\.0\.0\.1:\d+/status\)", shown(executed, "cluster", "text/markdown")
    )
    assert shown(executed, "close", "text/plain") == "'closed'"


@pytest.mark.slow
def test_a_store_grows_and_gives_a_curve(executed):
    assert "50,000" in shown(executed, "store", "text/html")
    assert "200,000" in shown(executed, "extend", "text/html")
    assert "ED50 (approximate)" in shown(executed, "stored-curve", "text/html")
    assert shown(executed, "stored-curve", "image/png")
    assert "? draws/s" not in nbformat.writes(executed.nb)


@pytest.mark.slow
def test_one_progress_bar_appears_and_fills_in_place(executed):
    kinds, views = zip(*executed.displayed, strict=True)
    fractions = [float(re.match(r'<progress value="([\d.]+)"', view)[1]) for view in views]
    assert kinds[0] == "display_data"
    assert set(kinds[1:]) == {"update_display_data"}
    assert fractions == sorted(fractions)
    assert fractions[0] < fractions[-1] == 1
    assert "log ML" in views[-1]


@pytest.mark.slow
def test_the_picture_of_the_run_stays_as_the_output(executed):
    view = shown(executed, "job", "text/html")
    assert re.search(r'\d workers?, \d+ threads?\. Dashboard: <a href="http://127\.0\.0\.1:', view)
    svg = ElementTree.fromstring(base64.b64decode(re.search(r'base64,([^"]+)', view)[1]))
    assert len(svg.find(".//{*}polyline").get("points").split()) > 40


@pytest.mark.slow
def test_the_estimate_is_reliable_and_right(executed):
    card = shown(executed, "job", "text/html")
    assert "<strong>Evidence</strong>" in card
    assert "4,000,000" in card
    printed = shown(executed, "convergence", "stdout")
    log_ml, se = map(float, re.match(r"log ML (\S+) \+/- (\S+),", printed).groups())
    assert abs(log_ml - EXACT_LOG_ML) < 4 * se < 0.4


@pytest.mark.slow
def test_models_are_compared_and_plotted(executed):
    table = shown(executed, "comparison", "text/html")
    assert all(name in table for name in ("Dirichlet process", "logit", "probit", "probability"))
    assert table.count("<td>True</td>") == 3
    assert "ED50" in shown(executed, "curve", "text/html")
    for cell_id in ("convergence", "curve", "comparison"):
        assert shown(executed, cell_id, "image/png")


@pytest.mark.slow
def test_a_study_is_summed_up_and_plotted(executed):
    assert "picks_the_truth" in shown(executed, "study", "text/html")
    assert shown(executed, "performance", "text/html").count("<td>cloglog</td>") == 3
    assert shown(executed, "performance", "image/png")
