"""Every name and flag that a release had still exists, and accepts the calls that it accepted.

A file in names/ has what its release added or changed. Never edit one: it is what users rely on.
"""

import ast
import json
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

from permsdask import estimate, models, read_table, read_tables
from tests.lab.fit import assays
from tests.releases.public_names import public_names

RECORDS = sorted(Path(__file__).with_name("names").glob("*.json"))

# Only what its release did not document may stand here, by the record and the name.
WITHDRAWN = {
    ("1-23f63a5", "Evidence"): "Its constructor's `_data` and `_trace` lost their underscores.",
}


@pytest.fixture(scope="module")
def today():
    return public_names()


def why_broken(then, now):
    """What a user of the usage `then` can no longer do. Empty if all is well."""
    if now is None:
        return ["it is gone"]
    if then.startswith("(") and now.startswith("("):
        return list(lost_calls(Parameters(then), Parameters(now)))
    return list(lost_traits(then.split(", "), now.split(", ")))


class Parameters:
    """A recorded signature, taken apart."""

    def __init__(self, signature):
        parsed = ast.parse(f"def function{signature}: pass").body[0].args
        self.by_position = [each.arg for each in parsed.posonlyargs + parsed.args]
        self.by_keyword = [each.arg for each in parsed.args + parsed.kwonlyargs]
        self.required = self.by_position[: len(self.by_position) - len(parsed.defaults)]
        for each, default in zip(parsed.kwonlyargs, parsed.kw_defaults, strict=True):
            if default is None:
                self.required.append(each.arg)
        self.takes_any_number = parsed.vararg is not None


def lost_calls(then, now):
    """What lies behind a `**` does not show in a signature, and has tests of its own below."""
    if now.by_position[: len(then.by_position)] != then.by_position:
        yield f"the positional parameters were {then.by_position}, and are {now.by_position}"
    if then.takes_any_number and not now.takes_any_number:
        yield "it took any number of arguments"
    for name in then.by_keyword:
        if name not in now.by_keyword:
            yield f"{name} is no longer a keyword"
    for name in now.required:
        if name not in then.required:
            yield f"{name} is now required"


def lost_traits(then, now):
    if then[0] != now[0]:
        yield f"it was {then[0]!r}, and is {now[0]!r}"
    if "repeatable" in then and "repeatable" not in now:
        yield "it can no longer be repeated"
    if "required" in now and "required" not in then:
        yield "it is now required"
    if choices(now) and not (choices(then) and choices(then) <= choices(now)):
        yield f"it now takes only {sorted(choices(now))}"


def choices(traits):
    """Empty if the value is free."""
    if not traits[-1].startswith("one of "):
        return set()
    return set(traits[-1].removeprefix("one of ").split("|"))


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_the_names_of_a_release_accept_the_same_calls(record, today):
    broken = {}
    for name, then in json.loads(record.read_text()).items():
        reasons = why_broken(then, today.get(name))
        if reasons and (record.stem, name) not in WITHDRAWN:
            broken[name] = reasons
    assert not broken


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ("attribute", None),
        ("attribute", "()"),
        ("()", "attribute"),
        ("(a, b)", "(b, a)"),
        ("(a, b)", "(a, c)"),
        ("(a, b)", "(a, *, b)"),
        ("(a, b)", "(a, b, /)"),
        ("(a, b=...)", "(a, b)"),
        ("(a, b=...)", "(a, c=..., b=...)"),
        ("(a)", "(a, *, b)"),
        ("(*, a=...)", "(**keywords)"),
        ("(*args)", "(a=...)"),
        ("switch", "value"),
        ("value", "2 values"),
        ("value", "value, required"),
        ("value, repeatable", "value"),
        ("value", "value, one of a|b"),
        ("value, one of a|b", "value, one of a|c"),
    ],
)
def test_a_change_that_breaks_a_call_is_seen(then, now):
    assert why_broken(then, now)


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ("(a, b)", "(a, b=..., c=..., *, d=...)"),
        ("(a, *, b=..., c=...)", "(a, c=..., *, b=...)"),
        ("value, required", "value, repeatable"),
        ("value, one of a|b", "value, one of c|b|a"),
        ("value, one of a|b", "value"),
    ],
)
def test_a_change_that_only_adds_calls_is_allowed(then, now):
    assert not why_broken(then, now)


def test_read_tables_takes_every_keyword_of_read_table():
    recorded = json.loads(RECORDS[2].read_text())["read_table"]
    defaults = read_table.__kwdefaults__
    keywords = {name: defaults[name] for name in Parameters(recorded).by_keyword[1:]}
    frame = pd.DataFrame({"drug": list("aabb"), "dose": [1, 2, 5, 9], "dead": [1, 6, 2, 9]})
    tables = read_tables(frame, each="drug", **keywords | {"trials": 10})
    assert tables["b"].successes.tolist() == [2, 9]


@pytest.mark.parametrize("keyword", ["absolute", "one_sided"])
@pytest.mark.parametrize("method", ["table", "text", "to_dict", "write_table", "report"])
def test_the_outputs_of_a_fit_heed_the_keywords_of_effective_dose(method, keyword, tmp_path):
    def output(**keywords):
        call = getattr(assays.strains(), method)
        if method == "table":
            return call(**keywords).to_csv()
        if method in ("text", "to_dict"):
            return call(**keywords)
        path = tmp_path / ("fit.html" if method == "report" else "fit.csv")
        call(path, **keywords)
        return path.read_text()

    plain = output()
    assert output(**{keyword: False}) == plain
    assert output(**{keyword: True}) != plain


def test_curve_sample_gives_the_draws_of_the_mean_curve():
    data = assays.table([1, 3, 6], n=8, levels=[-1, 0, 1])
    model = models.Regression(data.levels[:, None], "probit")
    posterior = estimate(model, data, samples=20_000, seed=1).posterior
    curve, params, weights = posterior.curve_sample()
    intercept, slope = params["coef"].T
    expected = stats.norm.cdf(intercept + slope)
    found = curve.probability(params, curve.points([[1.0]], data), data)
    assert found[:, 0] == pytest.approx(expected)
    assert weights @ expected == pytest.approx(posterior.predict()["mean"].iloc[-1])
