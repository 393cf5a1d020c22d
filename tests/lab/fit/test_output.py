"""The picture, the report in a real browser, and the notebook's view."""

import io
import sys
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

from permsdask import plots
from permsdask.lab.fit import quantities
from permsdask.lab.fit.dose_result import figure_table
from permsdask.lab.fit.panels import fill
from tests.lab.fit.assays import LEVELS, expected, quick, strains, table

NAMES = [
    "<script>document.title='run'</script>",
    "=1+1",
    "$x^$",
    '"><img src=missing.png>',
    "_first",
    "\x1b[2J",
    "a & b",
]


@pytest.fixture(scope="module")
def awkward():
    data = table({name: expected(3 + place) for place, name in enumerate(NAMES)})
    data.columns = {"level": "<b>$dose^$</b>", "successes": "$^$"}
    return quick(data, chance=0, target_se=0.04)


def texts(figure):
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")
    return "\n".join(ElementTree.fromstring(svg.getvalue()).itertext())


def test_what_is_drawn_is_what_was_fitted():
    result = strains()
    ax = plots.fit(result, Figure().subplots(), groups="field", interval=0.8)
    assert ax.get_xscale() == "log"
    marks = next(c for c in ax.collections if len(c.get_offsets()) > 1).get_offsets()
    np.testing.assert_allclose(marks[:, 1], (result.data.successes / result.data.trials)[6:])
    assert marks[1:, 0].tolist() == result.data.levels[7:].tolist()
    assert marks[0, 0] < 0.8
    assert ax.get_xticklabels()[0].get_text() == "control"
    x, y = max(ax.lines, key=lambda line: len(line.get_xdata())).get_data()
    np.testing.assert_allclose(y, result.predict(x).query("group == 'field'")["mean"])
    dose = result.effective_dose(0.5, 0.8).iloc[1]
    drawn = [list(line.get_xdata()) for line in ax.lines]
    assert [dose["lower"], dose["upper"]] in drawn
    assert [dose["median"]] in drawn


def test_a_quantity_that_is_listed_once_is_in_every_output(monkeypatch, tmp_path):
    def doubled(fit, group):
        return 2 * quantities.SLOPE.draws(fit, group)

    result = strains()
    added = quantities.CurveQuantity(name="doubled", draws=doubled, written=quantities.as_rate)
    with monkeypatch.context() as patch:
        patch.setattr(quantities, "OF_A_CURVE", [*quantities.OF_A_CURVE, added])
        entries = result.to_dict()["doubled"]
        sheet = result.table()
        text = result.text()
        result.report(tmp_path / "fit.html")
    wanted = 2 * result.slope()[["median", "lower", "upper"]].to_numpy()
    np.testing.assert_allclose([[e["median"], e["lower"], e["upper"]] for e in entries], wanted)
    np.testing.assert_allclose(sheet[["doubled", "doubled_lower", "doubled_upper"]], wanted)
    for shown in text, (tmp_path / "fit.html").read_text("utf-8"):
        assert "doubled" in shown
        assert all(f"{lower:.3f} to {upper:.3f}" in shown for _, lower, upper in wanted)


def test_doubts_travel_with_the_picture():
    result = quick(table([0] * 6, levels=LEVELS[1:]), samples=64)
    shown = texts(plots.fit(result, Figure().subplots()).figure)
    assert "ED50 above 32" in shown
    assert "UNRELIABLE" in shown


def test_names_stay_text_in_a_legend_in_panels_and_in_a_terminal(awkward):
    together = texts(plots.fit(awkward, Figure().subplots(), groups=NAMES[:6]).figure)
    apart = fill(Figure(), figure_table(awkward)).figure
    assert len(apart.axes) == len(NAMES)
    assert all(f"{name}: ED50" in together for name in NAMES[:5])
    assert all(name in texts(apart) for name in (*NAMES[1:5], "<b>$dose^$</b>"))
    assert all(name in awkward.text() for name in NAMES[:5])
    assert "\x1b" not in awkward.text()


@pytest.mark.slow
@pytest.mark.parametrize("view", ["report", "notebook"])
def test_in_a_browser(view, awkward, page, tmp_path):
    """A notebook's view has no content policy to fall back on."""
    path, requests, errors = tmp_path / "fit.html", [], []
    if view == "report":
        awkward.report(path, reference=NAMES[0])
    else:
        path.write_text(awkward._repr_html_(), "utf-8")
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert not errors
    assert page.title() != "run"
    assert page.locator("script, b").count() == 0
    assert page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth > 500)") == [True]
    assert page.locator("table").first.locator("tbody th").all_text_contents() == NAMES
    assert page.locator("details tbody tr").count() == len(NAMES) * len(LEVELS)
    assert "chance=0.0" in page.locator("pre").text_content()


def test_a_notebook_without_matplotlib_still_has_the_figures(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    shown = strains()._repr_html_()
    assert "pip install" in shown
    assert "<td>ED50</td>" in shown
