"""What a notebook shows during a run: the estimate and its error band against the draws.

The picture is plain SVG, so it needs no matplotlib and takes a millisecond to draw.
"""

import base64
import html
import math
from collections.abc import Iterator

import numpy as np

from permsdask.engine.progress import Trace
from permsdask.engine.tasks import Workers
from permsdask.support.arrays import Floats
from permsdask.views.style import BLUE, GREY

_WIDTH, _HEIGHT = 620, 230
_LEFT, _RIGHT, _TOP, _BOTTOM = 78, 600, 26, 188


def page(line: str, fraction: float, trace: Trace | None, workers: Workers | None) -> str:
    rows = [f'<progress value="{fraction:.4f}"></progress> {html.escape(line)}']
    if workers:
        rows.append(_workers_line(workers))
    if trace and (svg := picture(trace)):
        # As an image, since a notebook that is not trusted drops inline SVG.
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
        rows.append(f'<img src="{source}" alt="{html.escape(trace.name)} against the draws">')
    return "<br>".join(rows)


def _workers_line(workers: Workers) -> str:
    threads = _counted(workers.threads, "thread")
    if workers.processes is None:
        return f"{threads} on this machine"
    text = (
        f"{_counted(workers.processes, 'worker')}, {threads}" if workers.processes else "No workers"
    )
    if workers.dashboard:
        link = html.escape(workers.dashboard)
        text += f'. Dashboard: <a href="{link}" target="_blank">{link}</a>'
    return text


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def picture(trace: Trace) -> str | None:
    """None until there are two estimates to join."""
    points = np.array(trace.points, float).reshape(-1, 3)
    draws, value, se = points[np.isfinite(points).all(axis=1)].T
    if len(set(draws)) < 2:
        return None
    lower, upper, decades = value - 2 * se, value + 2 * se, np.log10(draws)
    # The wide start of the band is cut off, so that its narrow end can be read.
    late = decades >= min(decades[-1] - 1.5, (decades[0] + decades[-1]) / 2)
    margin = max(0.08 * (upper[late].max() - lower[late].min()), 1e-6)
    low, high = lower[late].min() - margin, upper[late].max() + margin

    def across(logs: Floats) -> Floats:
        return np.interp(logs, decades[[0, -1]], [_LEFT, _RIGHT])

    def down(values: Floats) -> Floats:
        return np.asarray(_BOTTOM + (values - low) / (high - low) * (_TOP - _BOTTOM))

    x, parts = across(decades), []
    for tick, label in _value_ticks(low, high):
        y = float(down(np.array(tick)))
        parts.append(f'<path d="M{_LEFT} {y:.1f}H{_RIGHT}" stroke="#e4e4e4"/>')
        parts.append(_text(_LEFT - 6, y + 4, label, "end"))
    for tick, label in _draw_ticks(draws[0], draws[-1]):
        place = float(across(np.log10(tick)))
        parts.append(f'<path d="M{place:.1f} {_BOTTOM}v4" stroke="{GREY}"/>')
        parts.append(_text(place, _BOTTOM + 17, label, "middle"))
    band = _pairs(np.r_[x, x[::-1]], down(np.r_[upper, lower[::-1]]))
    frame = f'x="{_LEFT}" y="{_TOP}" width="{_RIGHT - _LEFT}" height="{_BOTTOM - _TOP}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" '
        f'font-family="sans-serif" font-size="12" fill="{GREY}">'
        f'<rect width="100%" height="100%" fill="white"/>{"".join(parts)}'
        f'<clipPath id="frame"><rect {frame}/></clipPath><g clip-path="url(#frame)">'
        f'<polygon points="{band}" fill="{BLUE}" opacity="0.2"/>'
        f'<polyline points="{_pairs(x, down(value))}" fill="none" stroke="{BLUE}" '
        f'stroke-width="1.8"/></g><path d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}" fill="none" '
        f'stroke="{GREY}"/>{_text(_LEFT, 16, f"{trace.name}, +/- 2 se", "start")}'
        f"{_text((_LEFT + _RIGHT) / 2, _HEIGHT - 7, 'draws', 'middle')}</svg>"
    )


def _value_ticks(low: float, high: float) -> Iterator[tuple[float, str]]:
    power = math.floor(math.log10((high - low) / 2.5))
    step = max(m * 10.0**power for m in (1, 2, 5) if m == 1 or m * 10.0**power < (high - low) / 2.5)
    for number in range(math.ceil(low / step), math.floor(high / step) + 1):
        yield number * step, f"{number * step:.{max(-power, 0)}f}"


def _draw_ticks(first: float, last: float) -> Iterator[tuple[float, str]]:
    for power in range(math.floor(math.log10(first)), math.floor(math.log10(last)) + 1):
        for multiple in (1, 2, 5) if last < 300 * first else (1,):
            if first <= (tick := multiple * 10**power) <= last:
                thousands = min(power // 3, 4)
                yield tick, f"{tick // 1000**thousands}{('', 'k', 'M', 'G', 'T')[thousands]}"


def _pairs(x: Floats, y: Floats) -> str:
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y.clip(-1e4, 1e4), strict=True))


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{html.escape(text)}</text>'
