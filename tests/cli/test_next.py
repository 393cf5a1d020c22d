"""`permsdask next`."""

from pathlib import Path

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
