"""Each subcommand reads a table as `read_table` does with that purpose."""

import re
import shlex
import warnings

import pytest
from click.testing import CliRunner

import permsdask
from permsdask import Responses, TableWarning, read_table, read_tables
from permsdask.cli import main
from permsdask.support.remedies import at_command
from tests.problems import CHECKOUT, TABLES

FILES = [
    path
    for folder in (TABLES, CHECKOUT / "examples" / "data")
    for path in sorted(folder.rglob("*"))
    if path.is_file() and not path.name.startswith(".")
]
MODEL = "--model 'fixed --base norm:0,1' --samples 10"
LOGIT = "--model logit --adapt --seed 1"
# The function that gets the data, the purpose, and the flags that the subcommand needs.
SUBCOMMANDS = {
    "fit": ("fit", "fit", ""),
    "next": ("next_level", "next_level", "--range 0 100"),
    "changepoint": ("changepoint", "changepoint", MODEL),
    "estimate": ("estimate", "estimate", MODEL),
    "compare": ("estimate", "estimate", f"{MODEL} --model 'fixed --base norm:0,2'"),
    "simulate": ("save_draws", "estimate", f"{MODEL} draws.zarr"),
}
KEYWORDS = "level successes trials failures response event covariates by where drop_missing "
KEYWORDS += "log_level decimal header_line skip_lines keep_lines keep_order controls batch each"


class Handed(Exception):
    """Stops the command where it hands the data to the analysis."""


def hand_over(*arguments, **keywords):
    data = arguments[0] if isinstance(arguments[0], Responses | dict | None) else arguments[1]
    raise Handed(data)


@pytest.fixture
def by_command(monkeypatch):
    def read(subcommand, path, flags=""):
        """The data or "refused", and the lines on stderr."""
        function, _, needed = SUBCOMMANDS[subcommand]
        monkeypatch.setattr(permsdask, function, hand_over)
        words = [subcommand, str(path), *shlex.split(f"{needed} {flags}")]
        result = CliRunner().invoke(main, words)
        if subcommand == "changepoint" and "give --model rate" in result.stderr:
            # A sequence with no level reads well, but suits only the default model.
            result = CliRunner().invoke(main, [subcommand, str(path), *shlex.split(flags)])
        if isinstance(result.exception, Handed):
            return contents(*result.exception.args), result.stderr.splitlines()
        assert isinstance(result.exception, SystemExit), result.exception
        return "refused", result.stderr.splitlines()

    return read


def by_python(path, purpose, **keywords):
    read = read_tables if "each" in keywords else read_table
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TableWarning)
        try:
            data = read(path, purpose=purpose, **keywords)
        except ValueError as error:
            return "refused", ["Error: " + " ".join(str(error).splitlines())]
    return contents(data), ["Warning: " + " ".join(str(w.message).splitlines()) for w in caught]


def contents(data):
    if data is None:
        return None
    if isinstance(data, dict):
        return {name: contents(assay) for name, assay in data.items()}
    arrays = data.t, data.successes, data.trials, data.strata, data.batches
    return [None if a is None else a.tolist() for a in arrays], data.is_grouped, data.columns


def kind(line):
    """How a message begins, and the keywords or flags that it offers, in their order."""
    beginning = re.split(r"\. ", line)[0]
    unquoted = re.sub(r"(?<!\w)'[^']*'|(?<=--where )\S+|\(--[^)]*\)", "", line)
    names = re.findall(r"--([a-z-]+)|\b([a-z_]+)=", unquoted)
    offered = [(flag or keyword).replace("-", "_") for flag, keyword in names]
    return beginning, list(dict.fromkeys(name for name in offered if name in KEYWORDS.split()))


def check(by_command, subcommand, path, flags="", **keywords):
    purpose = SUBCOMMANDS[subcommand][1]
    data, lines = by_command(subcommand, path, flags)
    our_data, our_lines = by_python(path, purpose, **keywords)
    assert our_data == data, path
    assert list(map(kind, our_lines)) == list(map(kind, lines)), path
    with at_command():
        assert by_python(path, purpose, **keywords) == (data, lines), path
    return data, lines


@pytest.mark.parametrize("subcommand", SUBCOMMANDS)
def test_every_table_gives_the_same_data_and_messages(by_command, subcommand):
    outcomes = [check(by_command, subcommand, path) for path in FILES]
    assert len(outcomes) > 60
    assert any(data == "refused" for data, _ in outcomes)
    assert any(data != "refused" for data, _ in outcomes)


def test_assays_are_read_alike(by_command):
    path = TABLES / "two_strains.csv"
    data, _ = check(by_command, "fit", path, "--each strain", each="strain")
    assert len(data) == 2


DAYS = "".join(f"2026-03-{10 + i // 4},{40 + 5 * (i % 3)},{int(i % 3 > 0)}\n" for i in range(12))


@pytest.mark.parametrize(
    ("content", "keywords"),
    [
        ("level,response\n", {}),
        ("dose,dead,total\n4,2,3\n1,0,3\n2,1,3\n", {}),
        ("height,result\n20,O\n", {"event": "X"}),
        ("operator,height,fired\n" + DAYS.replace("2026-03-", "op"), {}),
    ],
    ids=["only a header", "counts out of order", "no response yet", "operators"],
)
def test_a_log_of_shots_is_read_alike_but_not_as_any_table(by_command, tmp_path, content, keywords):
    path = tmp_path / "log.csv"
    path.write_text(content)
    flags = " ".join(f"--{name} {value}" for name, value in keywords.items())
    data, lines = check(by_command, "next", path, flags, **keywords)
    assert lines == []
    assert by_python(path, None, **keywords) != (data, lines)


@pytest.mark.parametrize(
    ("flags", "keywords", "start"),
    [("", {}, "Warning"), ("--log-level", {"log_level": True}, "Error")],
)
def test_a_level_that_a_regression_leaves_out_is_told(by_command, tmp_path, flags, keywords, start):
    path = tmp_path / "table.csv"
    path.write_text("dose,weight,dead,total\n1,3.5,1,9\n2,2.5,4,9\n4,4.5,8,9\n")
    flags = f"--model logit --covariates weight {flags}"
    _, (line,) = by_command("estimate", path, flags)
    assert line.startswith(start)
    assert "only the --covariates, and 'dose' is not among them" in line
    with at_command():
        assert by_python(path, "estimate", covariates="weight", **keywords)[1] == [line]
    assert by_python(path, None, covariates="weight", **keywords)[1] == []


def test_the_wrong_scale_is_told_in_the_readers_words(command):
    with open("wide.csv", "w") as file:
        file.write("dose,dead,total\n0.1,1,20\n1,5,20\n10,10,20\n100,15,20\n1000,19,20\n")
    assert "Use --log-level, or permsdask fit." in command(f"estimate wide.csv {LOGIT}").stderr
    data = read_table("wide.csv", purpose="estimate")
    with warnings.catch_warnings(action="ignore"):
        model = permsdask.models.default("logit", data)
        result = permsdask.estimate(model, data, adapt=True, seed=1)
    assert "Use read_table(..., log_level=True), or fit." in " ".join(result.warnings)
