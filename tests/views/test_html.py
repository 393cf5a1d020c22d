"""Notebook views show the result, and a user's text in them is never markup."""

import dataclasses
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy import stats

from permsdask import Draws, EvidenceWarning, Responses, changepoint, estimate, models

MARKUP = '</td><i class="a">dose &amp; <b>weight'
OWN_TAGS = {"div", "strong", "table", "thead", "tbody", "tr", "th", "td", "p"}
DATA = Responses(t=np.linspace(0.1, 0.9, 6), y=[0, 1, 0, 1, 1, 1])
UNIFORM = models.Fixed(stats.uniform())


def text_of(result):
    """The pieces of text that a browser would show, given that the view has no foreign tag."""
    tags, pieces, parser = set(), [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.add(tag)
    parser.handle_data = pieces.append
    parser.feed(result._repr_html_())
    parser.close()
    assert {"table"} <= tags <= OWN_TAGS
    return pieces


def test_evidence_shows_its_fields_and_escapes_its_warnings():
    result = estimate(UNIFORM, DATA, samples=5000, seed=71)
    assert {"Evidence", "log ML", "5,000", "71"} <= set(text_of(result))
    doubted = dataclasses.replace(result, reliable=False, warnings=(MARKUP,))
    assert {"Evidence (unreliable)", MARKUP} <= set(text_of(doubted))


def test_an_unreliable_estimate_and_its_posterior_show_the_warning():
    with pytest.warns(EvidenceWarning):
        result = estimate(UNIFORM, DATA, samples=20, seed=1)
    assert result.warnings[0] in text_of(result)
    assert result.warnings[0] in text_of(result.posterior)


def test_posterior_escapes_parameter_names():
    def model(rng, size, n):
        return Draws(rng.random((size, n)), params={MARKUP: np.full(size, 2.5)})

    pieces = text_of(estimate(model, DATA, samples=5000, seed=1).posterior)
    assert MARKUP in pieces
    assert pieces[-1].startswith("2.5 (sd ")


def test_changepoint_shows_its_mode_and_escapes_its_warnings():
    result = changepoint(UNIFORM, DATA, margin=3, samples=5000, seed=1)
    assert {"Changepoint", "likeliest tau", "3"} <= set(text_of(result))
    doubted = dataclasses.replace(result, reliable=False, warnings=(MARKUP,))
    assert {"Changepoint (unreliable)", MARKUP} <= set(text_of(doubted))


def test_responses_escapes_column_names():
    data = Responses.grouped([1, 2], [300, 900], [1000, 1000])
    data.columns = {"level": MARKUP}
    assert {"2,000", "1,200", "level column", MARKUP} <= set(text_of(data))


def test_effective_dose_shows_only_numbers_and_its_own_labels():
    dose = estimate(UNIFORM, DATA, samples=5000, seed=1).posterior.effective_dose(0.25, 0.8)
    assert text_of(dose) == [
        "ED25",
        *("median", "80% interval", "P(outside the tested levels)"),
        *("0.25", "0.25 to 0.25", "0.00"),
    ]
