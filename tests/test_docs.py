"""The manual's code runs, prints what the manual shows, and its links lead somewhere.

A `python` block's output is the `text` block after it. A `console` block is one command and its
output. Blocks in other languages need a cluster, R or an installer, and are not run.
"""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

from tests.problems import CHECKOUT

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]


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


@pytest.mark.parametrize("page", pages_with("python"))
def test_python(page, python):
    printed = python("-c", "\n".join(blocks(page, "python")))
    assert printed.split() == "".join(blocks(page, "text")).split()


@pytest.mark.parametrize("page", pages_with("console"))
def test_commands(page, python):
    for block in blocks(page, "console"):
        command, _, shown = block.removeprefix("$ ").partition("\n")
        assert python("-m", *shlex.split(command)) == shown


def test_links():
    for page in PAGES:
        prose = re.sub(r"^    .*|`.*?`", "", page.read_text("utf-8"), flags=re.M)
        for path, anchor in re.findall(r"\]\((?!http)([^#)]*)#?([^)]*)\)", prose):
            target = page.parent / (path or page.name)
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
                assert anchor.replace("-", " ") in headings, (page.name, anchor)
