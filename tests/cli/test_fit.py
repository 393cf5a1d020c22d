"""`permsdask fit`."""

import html
import re
import shutil
from pathlib import Path

import pytest

from tests.fit.assays import STRAINS, strains


def test_json_is_what_python_gives(command):
    shutil.copy(STRAINS, ".")
    printed = command.json("fit strains.csv --by Strain --seed 1 --ed 50,99 --reference field")
    (warning,) = printed.pop("warnings")
    assert "ED99 in 'lab' and 'field'" in warning
    ours = strains().to_dict([0.5, 0.99], reference="field")
    assert printed | {"warnings": []} == ours | {"table": "strains.csv"}


@pytest.mark.slow
def test_the_reports_command_repeats_the_fit(command):
    first = command(
        "fit clean.csv --interval 0.95 --target-se 0.03 --plot a.svg --report 'a b.html'"
    )
    assert first.stdout.startswith("Effective doses")
    assert "95% interval" in Path("a.svg").read_text()
    page = Path("a b.html").read_text()
    again = html.unescape(re.search("<pre>permsdask (.*)</pre>", page)[1])
    assert command(again).stdout == first.stdout
    assert Path("a b.html").read_text() == page


def test_an_own_model_joins_the_candidates(command):
    Path("mine.py").write_text(
        "def flat(rng, size, n):\n    return 18 * rng.random((size, n))**2\n"
    )
    result = command("fit clean.csv --model mine.py:flat --no-log-level --seed 1 --target-se 0.04")
    assert re.search(r"mine.py:flat +\S+ +-\d+\.\d+ \+/-", result.stdout)
    assert "F((level - mu) / sigma)" in result.stdout
    assert "not averaged" in result.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--reference A", "--by strain"),
        ("--report out.pdf", "must end in .html"),
        ("--report no/such/out.html", "cannot be written"),
        ("--chance 50", "chance"),
        ("--model 'logit --log-level'", "another way"),
    ],
)
def test_refusals(command, flags, cause):
    assert cause in command.refusal(f"fit clean.csv {flags}")
