"""Windows and macOS, by stand-ins for what differs there."""

import os
import signal
import sys
from pathlib import Path

import pytest
from fsspec.implementations import local

from permsdask import estimate, load, save_draws
from permsdask.engine.signals import Terminated
from permsdask.support.remedies import at_command, option, shell_line
from tests.analysis.test_extend_draws import killed_at, save
from tests.engine import long_job
from tests.problems import SMALL, uniform


@pytest.mark.parametrize(
    ("word", "typed"),
    [
        (r"C:\data\assay.csv", r"C:\data\assay.csv"),
        ("Dose (mg/L)", '"Dose (mg/L)"'),
        ("a,b", '"a,b"'),
        ("age>3", '"age>3"'),
        ("it's", '"it\'s"'),
        ('5" pipe', r'"5\" pipe"'),
        ("my data\\", r'"my data\\"'),
        ("", '""'),
    ],
)
def test_windows_gets_double_quotes(monkeypatch, word, typed):
    monkeypatch.setattr(sys, "platform", "win32")
    assert shell_line(["permsdask", word]) == f"permsdask {typed}"
    with at_command():
        assert option("level", word) == f"--level {typed}"


def test_a_store_resumes_though_fsspec_spells_its_path_otherwise(tmp_path, monkeypatch):
    """On Windows it lists C:/... for C:\\..."""
    spelt = local.make_path_posix
    monkeypatch.setattr(local, "make_path_posix", lambda path: f"/.{spelt(path)}")
    killed_at(12, lambda: save(tmp_path / "draws", 8 * long_job.BLOCK, seed=1))
    written = len(list((tmp_path / "draws/x/c").iterdir()))
    before = {path: path.stat().st_mtime_ns for path in (tmp_path / "draws/x/c").glob("0/0")}
    save(tmp_path / "draws", 8 * long_job.BLOCK, seed=1)
    assert 1 < written < 8
    assert before == {path: path.stat().st_mtime_ns for path in before} != {}


def test_a_file_that_is_busy_for_a_moment_ends_nothing(tmp_path, monkeypatch):
    """A virus scanner denies every first attempt to rename a file or a folder."""
    denied = set()

    def busy(rename):
        def attempt(source, target, **options):
            if (target := os.fspath(target)) not in denied:
                denied.add(target)
                raise PermissionError(13, "Access is denied")
            return rename(source, target, **options)

        return attempt

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, busy(getattr(os, name)))
    for seed in (1, 2):
        save_draws(uniform, SMALL, tmp_path / "draws", overwrite=True, samples=3000, seed=seed)
    result = estimate(tmp_path / "draws", SMALL, checkpoint=tmp_path / "run")
    result.save(tmp_path / "result")
    assert load(tmp_path / "result") == result
    assert {"draws", "state-0", "result"} <= {Path(name).name for name in denied}


def test_ctrl_break_saves_the_checkpoint(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)

    def model(rng, size, n):
        if callable(signal.getsignal(signal.SIGBREAK)):
            signal.raise_signal(signal.SIGBREAK)
        return uniform(rng, size, n)

    with pytest.raises(Terminated):
        estimate(model, SMALL, checkpoint=tmp_path, scheduler="synchronous")
    assert "The checkpoint is saved" in capsys.readouterr().err
