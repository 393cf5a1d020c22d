"""`permsdask next`."""

from pathlib import Path

import numpy as np
import pytest

from permsdask import Responses, next_level

SHOTS = "shot,height,fired\n1,50,yes\n2,30,no\n3,40,no\n4,46,yes\n5,39,yes\n"


def test_it_gives_what_python_gives(command):
    line = "--range 0 100 --ed 50,99.9 --step 0.5 --limits 0 150"
    keywords = {"p": [0.5, 0.999], "step": 0.5, "limits": (0, 150)}
    assert command.json(f"next {line}")["level"] == next_level(None, 0, 100, **keywords).level
    Path("shots.csv").write_text(SHOTS)
    advice = next_level(Responses([50, 30, 40, 46, 39], [1, 0, 0, 1, 1]), 0, 100, **keywords)
    assert command.json(f"next shots.csv {line}").items() >= advice.to_dict().items()
    assert repr(advice) in command(f"next shots.csv {line} --plot shots.png").stdout
    assert Path("shots.png").stat().st_size > 5000


def test_a_record_that_has_only_begun(command):
    first = command.json("next --range 0 100")["level"]
    Path("shots.csv").write_text("level,response\n")
    assert command.json("next shots.csv --range 0 100")["level"] == first
    for outcome, side in (("1", -1), ("0", 1), ("yes", -1), ("no", 1)):
        Path("shots.csv").write_text(f"level,response\n50,{outcome}\n")
        fields = command.json("next shots.csv --range 0 100")
        assert side * (fields["level"] - 50) > 5
        assert not fields["warnings"]


def test_a_built_in_models_prior_follows_the_guess(command):
    fields = command.json("next --range -10 30 --model 'dirichlet --alpha 2' --seed 1")
    assert fields["priors"]["model"] == "DirichletProcess(alpha=2, base=norm(10.0, 20.0))"


def test_refusals_name_flags(command):
    assert "--log-level" in command.refusal("next --range 0 1 --log-level")
    assert "--chance 0.5" in command.refusal("next --range 0 1 --chance 0.5 --ed 25")
    assert "leave --model out" in command.refusal("next --range 1 9 --model 'probit --log-level'")


def staircase(count, median=42, start=60, seed=1):
    level = start
    for tolerance in np.random.default_rng(seed).normal(median, 5, count):
        yield level, int(tolerance < level)
        level += -5 if tolerance < level else 5


@pytest.mark.parametrize("count", [1, 3, 5, 14, 40])
def test_a_log_with_dates_operators_and_sides_is_one_test(command, count):
    shots = list(staircase(count, start=20))
    rows = [
        f"{i},2026-03-{10 + i // 8},{'AB' if i < 12 else 'CD'},{'LRR'[i % 3]},{x / 1000},{'OX'[y]}"
        for i, (x, y) in enumerate(shots, 1)
    ]
    Path("log.csv").write_text("\n".join(["Shot,Date,Operator,Side,Energy (J),Result", *rows]))
    fields = command.json("next log.csv --range 0 0.1 --event X")
    data = Responses([x / 1000 for x, _ in shots], [y for _, y in shots])
    assert (fields["level"], fields["warnings"]) == (next_level(data, 0, 0.1).level, [])


@pytest.mark.parametrize(("name", "other"), [("polvere", 62), ("observer", 42), ("operator", 62)])
def test_two_tests_in_one_log_are_noticed(command, name, other):
    rows = [f"A,{x},{y}" for x, y in staircase(25)]
    rows += [f"B,{x},{y}" for x, y in staircase(25, other, seed=2)]
    Path("log.csv").write_text("\n".join([f"{name},height,fired", *rows]))
    (warning,) = command.json("next log.csv --range 0 100")["warnings"]
    assert f"--where {name}=A" in warning
    assert command.json(f"next log.csv --range 0 100 --where {name}=A")["shots"] == 25


def test_two_tests_that_only_their_dates_tell_apart_are_noticed(command):
    rows = [f"2026-03-10,{x},{y}" for x, y in staircase(25)]
    rows += [f"2026-04-02,{x},{y}" for x, y in staircase(25, 62, seed=2)]
    Path("log.csv").write_text("\n".join(["date,height,fired", *rows]))
    (warning,) = command.json("next log.csv --range 0 100")["warnings"]
    assert "--where date=2026-03-10" in warning


def test_a_flag_that_the_model_lacks_is_refused(command):
    Path("mine.py").write_text("def f(rng, size, n): return rng.normal(50, 9, (size, n))")
    assert "--alpha does not apply" in command.refusal(
        "next --range 0 99 --model 'mine.py:f --alpha 2'"
    )


def test_the_first_rows_get_no_harmful_remedy(command):
    Path("log.csv").write_text("height,result\n20,no-go\n")
    assert "If it is none, give --event with" in command.refusal("next log.csv --range 0 100")
    Path("log.csv").write_text("Round,Velocity,Penetration\n1,600,CP\n2,550,CP\n")
    assert "--response Round" not in command.refusal("next log.csv --range 0 900")
    Path("log.csv").write_text("height,result\n" + "20,fired\n" * 9)
    assert "never 'fire'" in command.json("next log.csv --range 0 99 --event fire")["warnings"][0]
