"""The manual's code runs, prints what the manual shows, and its links lead somewhere.

A `python` block's output is the `text` block after it. A `console` block is one command and its
output. Blocks in other languages need a cluster, R or an installer, and are not run.

NumPy may change its random streams, so Monte Carlo figures need only agree within their error.
"""

import math
import re
import shlex
import shutil
import subprocess
import sys
from itertools import zip_longest

import pytest

from tests.problems import CHECKOUT

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
NUMBER = r"-?\d+(?:[,_]\d{3}(?!\d))*(?:\.\d+)?(?:e[-+]?\d+)?"
FIGURE = re.compile(rf"({NUMBER})(?: \+/- ({NUMBER}))?")
SETTING = re.compile(r"(prior|table|columns|seed)  |Responses\(")


def value(number):
    return float(number.replace(",", ""))


def last_place(number):
    digits, _, exponent = number.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def is_near(shown, printed):
    """Two matches of FIGURE, in lines that have the same words."""
    line, (a, b) = shown.string, (value(shown[1]), value(printed[1]))
    before, after = line[: shown.start()], line[shown.end() :]
    if SETTING.match(line) or after.startswith("%") or re.search(r"(seed = |[A-Za-z])$", before):
        return shown[0] == printed[0]
    is_rough = bool(re.search("unreliable|effective ones|should do|at least", line, re.IGNORECASE))
    if shown[2] and printed[2]:
        errors = sorted((value(shown[2]), value(printed[2])))
        alike = errors[1] <= (3 if is_rough else 1.5) * errors[0] + last_place(shown[2])
        return alike and abs(a - b) <= 4 * math.hypot(*errors) + last_place(shown[1])
    if shown[2] or printed[2]:
        return False
    if "." not in shown[1] + printed[1]:  # A count: of draws if it is large.
        factor = 5 if is_rough else 1.3 if a >= 100 else 1
        return a == b or a / factor <= b <= a * factor
    if before.rstrip(" =").endswith("Pareto k"):
        return abs(a - b) <= 0.5
    is_log = a < 0 or re.search(r"log (ML|BF)[ =]*$", before)
    return abs(a - b) <= (0.1 if is_log else 0.08 * a) + 2 * min(last_place(shown[1]), 0.1)


def disagreements(shown, printed):
    """The pairs of lines whose words differ, or whose figures differ by more than chance."""

    def words(line):
        return FIGURE.sub("#", line).split()

    def agree(a, b):
        return words(a) == words(b) and all(map(is_near, FIGURE.finditer(a), FIGURE.finditer(b)))

    lines = ([line for line in text.splitlines() if line.strip()] for text in (shown, printed))
    return [pair for pair in zip_longest(*lines, fillvalue="") if not agree(*pair)]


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
    ("shown", "by_chance", "wrong"),
    [
        ("log ML  -12.723 +/- 0.038", "log ML -12.66 +/- 0.04", "log ML  -12.423 +/- 0.038"),
        ("log ML -12.72 +/- 0.04", "log ML -12.72 +/- 0.05", "log ML -12.72 +/- 0.40"),
        ("log ML -8.27", "log ML -8.31", "log ML -8.57"),
        ("ED50 5.8, 90% interval", "ED50 5.9, 90% interval", "ED50 7.8, 90% interval"),
        ("ED50 5.8, 90% interval", "ED50 5.7, 90% interval", "ED90 5.8, 90% interval"),
        ("ESS = 14,339, seed = 1", "ESS = 14,020, seed = 1", "ESS = 14,339, seed = 2"),
        ("ESS 701, reliable", "ESS 650, reliable", "ESS 701, UNRELIABLE"),
        ("ESS 701", "ESS 760", "ESS 7,010"),
        ("prior  --base norm:8.5,7.5", "prior  --base norm:8.5,7.5", "prior  --base norm:8.5,7.4"),
        ("True", "True", "True\nFalse"),
    ],
)
def test_figures_may_differ_only_by_chance(shown, by_chance, wrong):
    assert not disagreements(shown, by_chance)
    assert disagreements(shown, wrong)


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
