import json
import shlex
import shutil

import pytest
from click.testing import CliRunner

from permsdask.cli import main
from tests.problems import TABLES


class Command:
    """Runs `permsdask ...` in this process, in a folder that holds the sample tables."""

    def __call__(self, line, status=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def json(self, line):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self(f"{line} --json").stdout, parse_constant=refuse)

    def refusal(self, line, status=1):
        result = self(line, status)
        assert not result.stdout
        assert sum(line.startswith("Error: ") for line in result.stderr.splitlines()) == 1
        return result.stderr


@pytest.fixture
def command(tmp_path, monkeypatch):
    shutil.copytree(TABLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return Command()
