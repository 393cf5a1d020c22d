"""The manual's code runs, prints what the manual shows, and its links lead somewhere.

A `python` block's output is the `text` block after it. A `console` block is one command and its
output. Blocks in other languages need a cluster, R or an installer, and are not run.

Every example is seeded, so its output must match, but for one unit in a last decimal place. If
NumPy changes a random stream, print the examples afresh.
"""

import re
import shlex
import shutil
import subprocess
import sys
from decimal import Decimal
from itertools import zip_longest

import pytest

from tests.problems import CHECKOUT

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").rglob("*.md"))]
DECIMAL = re.compile(r"-?\d+\.\d+(?:e[-+]?\d+)?")
SETTING = re.compile(r"(prior|table|columns)  ")


def is_same_but_for_rounding(shown, printed):
    shown, printed = Decimal(shown), Decimal(printed)
    last_place = Decimal(10) ** shown.as_tuple().exponent
    return shown.same_quantum(printed) and abs(shown - printed) <= last_place


def lines_agree(shown, printed):
    """Words, whole numbers and settings are not rounded, so they must be equal."""
    if SETTING.match(shown):
        return shown.split() == printed.split()
    if DECIMAL.sub("#", shown).split() != DECIMAL.sub("#", printed).split():
        return False
    return all(map(is_same_but_for_rounding, DECIMAL.findall(shown), DECIMAL.findall(printed)))


def disagreements(shown, printed):
    lines = ([line for line in text.splitlines() if line.strip()] for text in (shown, printed))
    return [pair for pair in zip_longest(*lines, fillvalue="") if not lines_agree(*pair)]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.fixture
def python(tmp_path):
    shutil.copytree(CHECKOUT / "examples" / "data", tmp_path / "examples" / "data")

    def printed(*arguments):
        command = [sys.executable, *arguments]
        finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert finished.returncode == 0, finished.stderr
        assert "unreliable" not in finished.stderr
        return finished.stdout

    return printed


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("python"))
def test_python(page, python):
    printed = python("-c", "\n".join(blocks(page, "python")))
    assert not disagreements("".join(blocks(page, "text")), printed)


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_with("console"))
def test_commands(page, python):
    for block in blocks(page, "console"):
        command, _, shown = block.removeprefix("$ ").partition("\n")
        assert not disagreements(shown, python("-m", *shlex.split(command)))


@pytest.mark.parametrize(
    ("shown", "rounded_otherwise", "wrong"),
    [
        ("log ML  -12.723 +/- 0.038", "log ML -12.724 +/- 0.038", "log ML  -12.725 +/- 0.038"),
        ("log ML -12.72 +/- 0.04", "log ML -12.72 +/- 0.05", "log ML -12.72 +/- 0.06"),
        ("field  5.23  4.29  6.41", "field  5.24  4.29  6.40", "field  5.24  4.27  6.45"),
        ("log ML -8.30", "log ML -8.29", "log ML -8.3"),
        ("bias -0.01", "bias 0.00", "bias 0.01"),
        ("p = 1.2e-05", "p = 1.3e-05", "p = 1.2e-06"),
        ("ED50 5.8, 90% interval", "ED50 5.7, 90% interval", "ED90 5.8, 90% interval"),
        ("ESS = 14,339, seed = 1", "ESS = 14,339,  seed = 1", "ESS = 14,339, seed = 2"),
        ("ESS 701, reliable", "ESS  701, reliable", "ESS 701, UNRELIABLE"),
        ("prior  --base norm:8.5,7.5", "prior   --base norm:8.5,7.5", "prior  --base norm:8.5,7.4"),
        ("True", "True\n\n", "True\nFalse"),
        ("True\nTrue", "True\n\nTrue", "True"),
    ],
)
def test_output_may_differ_only_by_rounding(shown, rounded_otherwise, wrong):
    assert not disagreements(shown, rounded_otherwise)
    assert disagreements(shown, wrong)


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    paths = [page.relative_to(CHECKOUT).as_posix() for page in PAGES[1:]]
    assert "docs/reference/method.md" in paths
    assert not [path for path in paths if f"]({path})" not in readme]


def test_the_code_names_only_pages_that_exist():
    sources = [path.read_text("utf-8") for path in (CHECKOUT / "permsdask").rglob("*.py")]
    named = set(re.findall(r"docs/[\w/-]+\.md", " ".join(sources)))
    assert named
    assert not [path for path in named if not (CHECKOUT / path).exists()]


def test_links():
    for page in PAGES:
        prose = re.sub(r"^    .*|`.*?`", "", page.read_text("utf-8"), flags=re.M)
        for path, anchor in re.findall(r"\]\((?!http)([^#)]*)#?([^)]*)\)", prose):
            target = page.parent / (path or page.name)
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
                slugs = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
                assert anchor in slugs, (page.name, anchor)
