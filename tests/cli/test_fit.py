"""`permsdask fit`."""

import errno
import html
import re
import shutil
from pathlib import Path

import click
import pandas as pd
import pytest

from permsdask import TableWarning, fit, load, read_table, read_tables
from tests.lab.fit.assays import STRAINS, strains
from tests.problems import TABLES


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
    assert "not averaged" not in result.stderr  # Its curve is simulated.


TEXTBOOK = "--link probit --no-lapse --chance 0 --no-scatter --seed 1 --target-se 0.04"


def test_each_assay_goes_into_one_table_plot_and_report(command):
    lines = Path("clean.csv").read_text().splitlines()
    rows = [f"{drug},{line}" for drug in ("a", "b") for line in lines[1:]] + ["c,4,13,12"]
    Path("drugs.csv").write_text("\n".join([f"drug,{lines[0]}", *rows]))
    asked = f"{TEXTBOOK} --ed 90 --absolute --one-sided --interval 0.995"
    result = command(
        f"fit drugs.csv --each drug {asked} --table t.csv --plot p.svg --report r.html"
    )
    (alone,) = command.json(f"fit clean.csv {asked}")["effective_doses"]
    table = pd.read_csv("t.csv")
    assert table["assay"].tolist() == ["a", "b", "c"]
    assert table["ED90_upper"][:2].tolist() == pytest.approx([alone["upper"]] * 2)
    assert "only 12 trials" in table["doubts"][2]
    assert result.stderr.count("only 12 trials") == 1
    for output in result.stdout, Path("p.svg").read_text(), Path("r.html").read_text():
        assert "one-sided 99.5% bounds" in output
        assert "ED90" in output


def test_a_warning_about_one_assays_rows_goes_into_its_row_of_the_table(command):
    rows = [f"{drug},{dose},{dead},10" for drug in "ab" for dose, dead in ((1, 2), (2, 1), (4, 9))]
    Path("drugs.csv").write_text("\n".join(["drug,dose,dead,total", *rows, "b,8,NA,10"]))
    command(f"fit drugs.csv --each drug {TEXTBOOK} --drop-missing --table t.csv")
    doubts = pd.read_csv("t.csv")["doubts"].fillna("")
    assert doubts.str.contains("1 row was left out").tolist() == [False, True]


@pytest.mark.filterwarnings("ignore::permsdask.EvidenceWarning")
@pytest.mark.parametrize(
    ("flags", "read", "keywords"),
    [("--by drug", read_table, {"by": "drug"}), ("--each drug", read_tables, {"each": "drug"})],
)
def test_python_writes_the_readers_warnings_as_the_command_does(command, flags, read, keywords):
    rows = [f"{drug},{dose},{dead},10" for drug in "ab" for dose, dead in ((1, 2), (2, 4), (4, 9))]
    Path("drugs.csv").write_text("\n".join(["drug,dose,dead,total", *rows, "b,8,NA,10"]))
    command(f"fit drugs.csv {flags} {TEXTBOOK} --drop-missing --table theirs.csv")
    with pytest.warns(TableWarning, match="1 row was left out"):
        data = read("drugs.csv", purpose="fit", drop_missing=True, **keywords)
    textbook = {"links": "probit", "lapse": False, "chance": 0, "scatter": False}
    fit(data, seed=1, target_se=0.04, **textbook).save("saved")

    result = load("saved")
    result.write_table("ours.csv")
    result.report("ours.html")
    assert Path("ours.csv").read_text() == Path("theirs.csv").read_text()
    assert "1 row was left out" in Path("ours.csv").read_text()
    assert Path("ours.html").read_text().count("1 row was left out") == 1


def test_files_are_written_though_the_reader_has_gone(command, monkeypatch):
    def closed(*_, **__):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    monkeypatch.setattr(click, "echo", closed)
    command(f"fit clean.csv {TEXTBOOK} --plot a.svg --table a.csv --report a.html", status=1)
    assert all(Path(f"a.{kind}").stat().st_size for kind in ("svg", "csv", "html"))


def test_estimate_takes_the_same_flags(command):
    line = "estimate clean.csv --model probit --seed 1 --adapt --ed 90"
    (interval,) = command.json(line)["effective_doses"]
    (bounds,) = command.json(f"{line} --absolute --one-sided --interval 0.95")["effective_doses"]
    assert (bounds["upper"], bounds["unreached"]) == (interval["upper"], 0)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--reference A", "--by strain"),
        ("--report out.pdf", "must end in .html"),
        ("--report no/such/out.html", "cannot be written"),
        ("--table out.ods", "must end in .csv or .xlsx"),
        ("--table clean.csv", "would overwrite the data"),
        ("--model probit", "write --link probit"),
        ("--link weibull", "probit, logit, cloglog, one-hit"),
        ("--chance 50", "chance"),
        ("--model 'logit --log-level'", "another way"),
    ],
)
def test_refusals(command, flags, cause):
    assert cause in command.refusal(f"fit clean.csv {flags}")


def test_counts_that_were_left_out_are_named(command):
    shutil.copy(TABLES / "hard" / "earlier_reading.csv", ".")
    line = "fit earlier_reading.csv --trials total_flies --seed 1 --link probit --no-scatter"
    assert "may be counts: Knockdown_1h" in command(line).stdout
    assert command.json(line)["unused_counts"] == ["Knockdown_1h"]
