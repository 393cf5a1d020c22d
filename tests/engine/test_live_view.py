"""The picture that a notebook shows during a run."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest

from permsdask.engine.progress import Progress, Status, Trace
from permsdask.engine.tasks import Workers
from permsdask.views import live


def test_the_line_and_its_band_lie_where_the_axes_say():
    points = (
        (100, -math.inf, math.inf),
        (1000, -3.0, 0.1),
        (10_000, -3.1, 0.05),
        (10**5, -3.2, 0.05),
    )
    svg = ElementTree.fromstring(live.picture(Trace("log ML", points)))
    labels = {
        text.text: (float(text.get("x")), float(text.get("y"))) for text in svg.findall("{*}text")
    }
    line, band = (
        np.array(
            [pair.split(",") for pair in svg.find(f".//{{*}}{kind}").get("points").split()], float
        )
        for kind in ("polyline", "polygon")
    )
    across = [labels[draws][0] for draws in ("1k", "10k", "100k")]
    down = [labels[value][1] - 4 for value in ("-3.0", "-3.1", "-3.2")]  # Less half a letter.
    np.testing.assert_allclose(line, np.c_[across, down], atol=0.2)
    np.testing.assert_allclose(band[[1, 4], 1], [down[0], down[2]], atol=0.2)


@pytest.mark.parametrize("points", [(), ((8, -1.0, 0.1),) * 2, ((8, -1.0, 0.0), (16, -1.0, 0.0))])
def test_few_or_flat_estimates_and_odd_text(points):
    page = live.page("<b>", 0.5, Trace("<i>", points), Workers(2, 1, 'http://a/"><u>'))
    assert ("<img" in page) == (len(set(points)) == 2)
    assert "1 worker, 2 threads" in page
    assert not any(tag in page for tag in ("<b>", "<i>", "<u>"))


@pytest.mark.parametrize("begun", [0, 100])
def test_a_line_shows_no_pace_until_it_has_one(capsys, begun):
    done = [begun]
    progress = Progress(True, lambda: Status(done[0], 100, "draws", "a note"))
    progress.update()
    assert capsys.readouterr().err == f"{begun}/100 draws, a note\n"
    done[0] = 100
    progress.close()
    assert ("draws/s" in capsys.readouterr().err) == (begun == 0)
