import importlib
import math

import numpy as np
import pandas as pd
import pytest

from permsdask import EvidenceWarning, Responses, estimate, models, study
from permsdask.studies.cases import Case
from tests.problems import LARVAE, LARVAE_PRIOR, SMALL, uniform


def fresh_data(rng):
    return Responses(SMALL.t, rng.random(8) <= SMALL.t)


CASES = {"fixed": (LARVAE_PRIOR, LARVAE), "random": (uniform, fresh_data)}
OPTIONS = {"runs": 4, "samples": 30_000, "seed": 1}


def test_every_row_is_reproduced_alone(scheduler):
    table = study(CASES, scheduler=scheduler, **OPTIONS)
    assert table["case"].tolist() == ["fixed"] * 4 + ["random"] * 4
    assert table["seed"].is_unique
    for row in table.itertuples():
        model, data = CASES[row.case]
        data = data(np.random.default_rng(row.data_seed)) if callable(data) else data
        alone = estimate(model, data, samples=30_000, seed=row.seed).fields()
        assert {name: getattr(row, name) for name in alone} == alone


def test_adapted_rows_are_reproduced_too():
    model, options = models.Regression(np.log(LARVAE.levels)), {"adapt": True, "target_se": 0.05}
    for row in study({"logit": (model, LARVAE)}, runs=2, seed=1, **options).itertuples():
        assert row.log_ml == estimate(model, LARVAE, seed=row.seed, **options).log_ml


def test_a_case_that_raises_is_recorded_and_the_rest_finish(scheduler):
    def late(rng, size, n):
        return rng.random((size, n)) / int(size < 500 or 1 // 0)

    broken = {"data": (uniform, lambda rng: {}["gone"]), "model": (late, SMALL)}
    with pytest.warns(EvidenceWarning, match="8 of 16 runs failed"):
        table = study(broken | CASES, scheduler=scheduler, **OPTIONS)
    assert table["error"][0] == "KeyError: 'gone'"
    assert table["error"][4].startswith("ZeroDivisionError")
    assert table["log_ml"][:8].isna().all()
    assert table["log_ml"][8:].tolist() == study(CASES, **OPTIONS)["log_ml"].tolist()


def test_a_checkpoint_resumes_extends_and_refuses(tmp_path, capsys):
    sizes = []

    def counted(rng, size, n):
        sizes.append(size)
        return uniform(rng, size, n)

    cases = {"counted": (counted, SMALL)}
    study(cases, runs=2, samples=30_000, seed=1, checkpoint=tmp_path)
    sizes.clear()
    extended = study(cases, runs=4, samples=30_000, checkpoint=tmp_path, progress=True)
    assert sizes.count(1024) == 2 * 30 + 1  # One block identifies the model.
    assert "4/4 runs" in capsys.readouterr().err
    pd.testing.assert_frame_equal(extended, study(cases, **OPTIONS))
    with pytest.raises(ValueError, match="model of case 'counted'"):
        study({"counted": (LARVAE_PRIOR, SMALL)}, checkpoint=tmp_path, **OPTIONS)


@pytest.mark.parametrize(("limit", "batched"), [(math.inf, [1, 2, 3]), (0, [])])
def test_a_case_goes_one_way_and_no_run_is_begun_twice(monkeypatch, limit, batched):
    expected = study(CASES, **OPTIONS)
    module = importlib.import_module("permsdask.studies.study")
    begun, performed = [], []
    start, perform = Case.start, module._perform

    def counted_start(case, number, *arguments):
        begun.append((case.name, number))
        return start(case, number, *arguments)

    def counted_perform(numbers, model, order):
        for number, result in zip(numbers, perform(numbers, model, order), strict=True):
            performed.append((order.case.name, number))
            yield result

    monkeypatch.setattr(module, "_SECONDS_ON_ONE_THREAD", limit)
    monkeypatch.setattr(module, "_perform", counted_perform)
    monkeypatch.setattr(Case, "start", counted_start)
    pd.testing.assert_frame_equal(study(CASES, **OPTIONS), expected)
    assert sorted(begun) == [(name, number) for name in CASES for number in range(4)]
    assert sorted(performed) == [(name, number) for name in CASES for number in batched]
