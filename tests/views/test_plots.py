"""What is drawn equals what was estimated, and doubts and users' text reach the picture."""

import dataclasses
import io
import subprocess
import sys
import warnings
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process.kernels import RBF

from permsdask import (
    EvidenceWarning,
    Responses,
    changepoint,
    compare,
    estimate,
    models,
    next_level,
    plots,
    study,
)
from tests.lab.fit.assays import quick

LEVELS = np.array([-1.0, 0.0, 0.5, 2.0])
TABLE = Responses.grouped(LEVELS, [1, 2, 3, 4], [4, 5, 4, 4])
TRIALS = Responses(t=[0.2, 0.8, 0.2, 0.5, 0.8, 0.9], y=[0, 0, 1, 1, 1, 1])
NORMAL, IMPOSSIBLE = models.Fixed(stats.norm()), models.Fixed(stats.uniform(10, 1))
AWKWARD = ["_first", "$5^$ or $6", "a < b & c", r"\alpha\$"]


@pytest.fixture(autouse=True)
def _headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def fit(model, data=TABLE, samples=20_000):
    return estimate(model, data, samples=samples, seed=1)


def unreliably(function, *args, **kwargs):
    with pytest.warns(EvidenceWarning):
        return function(*args, **kwargs)


def rendered(ax):
    """Each line of text in the saved picture."""
    picture = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(picture, format="svg")
    return [node.text for node in ElementTree.fromstring(picture.getvalue()).findall(".//{*}text")]


def outline(band):
    return {tuple(point) for point in band.get_paths()[0].vertices}


def test_the_module_imports_without_matplotlib_and_says_what_to_install():
    script = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "import pandas; from permsdask import plots\n"
        "plots.study(pandas.DataFrame({'case': ['a'], 'log_ml': [-1.0], 'reliable': [True]}))"
    )
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Plotting needs matplotlib" in finished.stderr.splitlines()[-1]
    assert "permsdask[plot]" in finished.stderr


@pytest.mark.parametrize(
    "model",
    [
        NORMAL,
        models.DirichletProcess(5, stats.norm()),
        models.QuantilePyramid(-3, 3, depth=6),
        models.Regression(LEVELS),
        models.GaussianProcess(LEVELS, RBF()),
        models.Parametric(
            {"mu": stats.norm()},
            lambda rng, p, n: rng.normal(p["mu"][:, None], 1, (len(p["mu"]), n)),
            lambda p, levels: stats.norm.cdf(levels, p["mu"][:, None]),
        ),
    ],
    ids=lambda model: type(model).__name__,
)
def test_curve_draws_the_data_and_the_posterior(model):
    result = fit(model)
    ax = plots.curve(result, interval=0.5)
    (x, mean), (band, points) = ax.lines[0].get_data(), ax.collections
    expected = result.posterior.predict(x, interval=0.5)
    assert (x[0], x[-1]) == (-1, 2)
    assert np.array_equal(mean, expected["mean"])
    edges = {point for side in ("lower", "upper") for point in zip(x, expected[side], strict=True)}
    assert outline(band) == edges
    assert points.get_offsets().tolist() == [[-1, 0.25], [0, 0.4], [0.5, 0.75], [2, 1]]
    assert "50% credible band" in rendered(ax)
    assert "UNRELIABLE" not in ax.get_title()


def test_curve_pools_single_trials_at_one_level():
    points = plots.curve(fit(NORMAL, TRIALS)).collections[1]
    assert points.get_offsets().tolist() == [[0.2, 0.5], [0.5, 1], [0.8, 0.5], [0.9, 1]]
    assert points.get_sizes()[0] > points.get_sizes()[1]


def test_curve_is_against_the_covariate_not_the_unused_thresholds():
    ax = plots.curve(fit(models.Regression(LEVELS / 2)))
    assert np.array_equal(ax.collections[1].get_offsets()[:, 0], LEVELS / 2)
    assert ax.get_xlabel() == "covariate"


def test_log_level_shows_the_original_units_and_owns_up_to_a_control_group():
    data = Responses.grouped([-np.inf, *np.log([0.5, 1, 8, 99])], [0, 1, 2, 4, 0], [7, 4, 4, 4, 0])
    ax = plots.curve(fit(NORMAL, data), log_level=True)
    x, mean = ax.lines[0].get_data()
    assert ax.get_xscale() == "log"
    assert (x[0], x[-1]) == pytest.approx((0.5, 8))
    assert mean == pytest.approx(stats.lognorm(1).cdf(x))
    assert ax.collections[1].get_offsets()[:, 0].tolist() == pytest.approx([0.5, 1, 8])
    assert {"0.5", "2", "observed (7 trials lie off the axis)"} <= set(rendered(ax))


def test_curve_has_width_around_a_single_level():
    x = plots.curve(fit(NORMAL, Responses.grouped([0], [2], [5]))).lines[0].get_xdata()
    assert x[0] < 0 < x[-1]


def test_curve_says_why_there_is_none_and_leaves_no_figure():
    with pytest.raises(ValueError, match="2 covariates"):
        plots.curve(fit(models.Regression(np.column_stack((LEVELS, LEVELS**2)))))
    assert not plt.get_fignums()


def test_an_unreliable_result_is_marked():
    result = unreliably(fit, NORMAL, samples=30)
    for ax in (unreliably(plots.curve, result), plots.convergence(result)):
        assert any(text.startswith("UNRELIABLE: log ML = ") for text in rendered(ax))


def test_convergence_follows_the_trace_to_the_result():
    result = fit(NORMAL, samples=200_000)
    ax = plots.convergence(result)
    drawn = ax.lines[0].get_xydata().tolist()
    assert len(drawn) > 1
    assert drawn == [[draws, log_ml] for draws, log_ml, _ in result.trace]
    assert drawn[-1] == [200_000, result.log_ml]
    assert (200_000, result.log_ml + 2 * result.se) in outline(ax.collections[0])


def test_convergence_gives_a_single_point_an_error_bar():
    result = dataclasses.replace(fit(NORMAL), trace=((100, -3.0, 0.25),))
    (bar,) = plots.convergence(result).containers[0].lines[2]
    assert bar.get_segments()[0].tolist() == [[100, -3.5], [100, -2.5]]


def test_convergence_shows_where_every_draw_was_zero():
    nothing = unreliably(fit, IMPOSSIBLE)
    late = dataclasses.replace(nothing, trace=((10, -np.inf, np.inf), (20, -3.0, 1.0)))
    for result in (nothing, late):
        assert "no non-zero draw: log ML = -inf" in rendered(plots.convergence(result))
    assert plots.convergence(late).lines[0].get_xydata().tolist() == [[20, -3]]


def test_comparison_ranks_the_models_and_marks_the_doubtful():
    results = {
        "never": unreliably(fit, IMPOSSIBLE),
        "shifted": fit(models.Fixed(stats.norm(1))),
        "centred": fit(NORMAL),
    }
    table = unreliably(compare, results)
    ax = plots.comparison(table)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["centred", "shifted", "never"]
    assert ax.yaxis_inverted()
    row, (bar,) = table.loc["shifted"], ax.containers[1].lines[2]
    ends = [[row.log_bf + side * row.log_bf_se, 1] for side in (-2, 2)]
    assert bar.get_segments()[0].tolist() == ends
    assert [text.get_text() for text in ax.texts][1:] == [
        f"P = {row.probability:.3g}",
        "P = 0\nunreliable:\nno non-zero draw",
    ]
    assert "UNRELIABLE: Model comparison" in rendered(ax)


def test_changepoint_centres_a_bar_on_each_candidate():
    result = changepoint(NORMAL, TRIALS, margin=2, samples=5000, seed=1)
    ax = plots.changepoint(result)
    heights, edges, _ = ax.patches[0].get_data()
    assert np.array_equal(heights, result.probability)
    assert edges.tolist() == [1.5, 2.5, 3.5, 4.5]
    assert f"mode: {result.mode}" in rendered(ax)
    assert ax.get_title().startswith(f"Bayes factor {result.bayes_factor:.3g},")


def test_changepoint_says_when_no_draw_fits():
    ax = plots.changepoint(unreliably(changepoint, IMPOSSIBLE, TRIALS, 2, samples=100, seed=1))
    assert "no draw fits the data" in rendered(ax)
    assert ax.get_title().startswith("UNRELIABLE")


def test_study_accounts_for_every_run():
    table = pd.DataFrame(
        {
            "case": [("b", 1)] * 5 + ["a"] * 2,
            "log_ml": [-1, -2, -3, -np.inf, np.nan, -7, -8],
            "reliable": [True, True, False, False, False, True, True],
        }
    )
    ax = plots.study(table)
    dots = [c.get_offsets() for c in ax.collections if type(c).__name__ == "PathCollection"]
    assert [some[:, 0].tolist() for some in dots] == [[-1, -2], [-3], [-7, -8], []]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["('b', 1)", "a"]
    assert [text.get_text().splitlines() for text in ax.texts] == [
        ["mean -2.000, sd 1", "1 of 5 unreliable", "1 of 5 at -inf, left out", "1 of 5 failed"],
        ["mean -7.500, sd 0.71"],
    ]


@pytest.mark.filterwarnings("ignore:The responses show no clear trend")
def test_users_names_stay_text():
    result = fit(NORMAL)
    runs = study(dict.fromkeys(AWKWARD, (NORMAL, TABLE)), runs=1, samples=2000, seed=1)
    for ax in (plots.comparison(compare(dict.fromkeys(AWKWARD, result))), plots.study(runs)):
        assert set(AWKWARD) <= set(rendered(ax))

    name, data = " ".join(AWKWARD[:3]), Responses(TRIALS.t, TRIALS.y)
    data.columns = {"level": name}
    for result in (fit(NORMAL, data), fit(models.Regression(pd.DataFrame({name: LEVELS})))):
        assert name in rendered(plots.curve(result))


MEASURED = pd.DataFrame(
    {"n": [20, 20, 80, 80], "method": ["_a", "$b$"] * 2, "quantity": "ed50", "runs": 50}
    | {"failures": [0, 3, 0, 0], "rmse": [0.4, 0.5, 0.2, 0.3], "rmse_mcse": 0.01}
)


def test_performance_shows_each_method_with_its_error_and_failures():
    ax = plots.performance(MEASURED)
    bars = [bar.lines[2][0].get_segments()[0] for bar in ax.containers]
    np.testing.assert_allclose(
        [bar[:, 0] for bar in bars], np.add.outer(list(MEASURED["rmse"]), [-0.02, 0.02])
    )
    assert [round(bar[0, 1]) for bar in bars] == [0, 0, 1, 1]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["n=20", "n=80"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_a", "$b$"]
    assert [text.get_text() for text in ax.texts] == ["3 of 50 failed"]


def test_each_plot_uses_the_axes_it_is_given_and_refuses_other_input():
    result = fit(NORMAL)
    inputs = {
        "curve": result,
        "convergence": result,
        "comparison": compare({"a": result}),
        "fit": quick(TABLE),
        "changepoint": changepoint(NORMAL, TRIALS, margin=2, samples=5000, seed=1),
        "study": study({"a": (NORMAL, TABLE)}, runs=2, samples=2000, seed=1),
        "performance": MEASURED,
        "shots": next_level(TRIALS, 0, 1),
    }
    assert sorted(inputs) == plots.__all__
    for name, value in inputs.items():
        ax = mpl.figure.Figure().subplots()
        with warnings.catch_warnings(action="error"):
            assert getattr(plots, name)(value, ax=ax) is ax
        assert ax.has_data()
        with pytest.raises(TypeError, match=r"from (estim|compar|change|study|fit|perf|next)"):
            getattr(plots, name)([result])
    assert not plt.get_fignums()
