"""With no flag about sampling, the command goes on with --adapt where prior draws are too few."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import permsdask
from tests.problems import BIOASSAY, BIOASSAY_LOG_ML, DIRICHLET, SMALL, uniform

LINE = "estimate hard.csv --model dirichlet --base norm:0,1"


@pytest.fixture
def hard(command):
    rows = (f"{t},{s},50\n" for t, s in zip(BIOASSAY.t, BIOASSAY.successes, strict=True))
    Path("hard.csv").write_text("x,dead,total\n" + "".join(rows))


def never(first):
    raise AssertionError("adapt cannot help here.")


def test_the_command_goes_on_and_says_so(command, hard):
    result = command(f"{LINE} --seed 1")
    assert "goes on with --adapt" in result.stderr
    assert "Warning" not in result.stderr
    assert re.match(
        r"log ML +-38.9861\d+ \(exact\)\nED50.*\nreliable +yes\nmethod +exact", result.stdout
    )
    stopped = command.json(f"{LINE} --seed 1 --no-adapt")
    assert (stopped["method"], stopped["counted"], stopped["reliable"]) == ("prior", True, False)


def test_a_checkpoint_of_the_first_run_is_taken_up_and_resumes(command, hard):
    command(f"{LINE} --seed 3 --no-adapt --checkpoint saved")
    line = "estimate hard.csv --model probit --checkpoint other --prior-sd 30"
    for resumed in (f"{LINE} --checkpoint saved", f"{line} --seed 3"):
        fields = command.json(resumed)
        assert (fields["seed"], fields["reliable"], fields["counted"]) == (3, True, False)

    def no_work(*_, **__):
        raise AssertionError("Saved work was done again.")

    data = permsdask.read_table("hard.csv")
    model = permsdask.models.default("probit", data, prior_sd=30)
    again = permsdask.estimate_or_adapt(model, data, checkpoint="other", scheduler=no_work)
    assert again.log_ml == fields["log_ml"]


def test_python_raises_only_the_final_result_s_warnings():
    firsts = []
    result = permsdask.estimate_or_adapt(DIRICHLET, BIOASSAY, seed=1, on_adapt=firsts.append)
    assert result.log_ml == pytest.approx(BIOASSAY_LOG_ML, abs=1e-5)
    assert [first.reliable for first in firsts] == [False]
    plain = permsdask.estimate(uniform, SMALL, seed=1)
    assert permsdask.estimate_or_adapt(uniform, SMALL, seed=1, on_adapt=never) == plain


@pytest.mark.parametrize("is_stored", [True, False])
def test_stored_draws_and_faulty_simulators_stop_with_their_warnings(is_stored):
    own = np.random.default_rng(1)
    source = own.random((30, 8)) if is_stored else lambda rng, size, n: 9 + own.random((size, n))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = permsdask.estimate_or_adapt(source, SMALL, seed=1, on_adapt=never)
    assert not result.reliable
    assert set(result.warnings) <= {str(warning.message) for warning in caught}
