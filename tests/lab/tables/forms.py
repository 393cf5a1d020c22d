"""Write the larvae in any form, and follow the advice in a message."""

import ast
import re
import warnings

from permsdask import Responses, TableWarning

ROWS = list(zip([1, 2, 4, 8, 16], [1, 3, 5, 8, 10], [12] * 5, strict=True))
TRIALS = [(dose, int(i < dead)) for dose, dead, total in ROWS for i in range(total)]
SINGLE = Responses(*zip(*TRIALS, strict=True))

_KEYWORD = r"""\b[a-z_]+=(?:'[^']*'|"[^"]*"|\[[^\]]*\]|True|False|\d+|\.\.\.)"""


def text(header="dose,dead,total", row="{0},{1},{2}", before="", after=""):
    """`some` and `rest` divide the dead, and `early` is an earlier count of them."""
    body = (
        row.format(d, k, n, alive=n - k, some=k // 3, rest=k - k // 3, early=k // 2, i=i)
        for i, (d, k, n) in enumerate(ROWS, 1)
    )
    return before + "\n".join([header, *body]) + "\n" + after


def single(header, one, zero, row="{0},{1}", after=""):
    body = (row.format(dose, one if y else zero, i=i) for i, (dose, y) in enumerate(TRIALS, 1))
    return "\n".join([header, *body]) + "\n" + after


def said(read, content, **keywords):
    """The table, or None if it is refused, and each message about it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TableWarning)
        try:
            data = read(content, **keywords)
        except ValueError as error:
            return None, [str(error)]
    return data, [str(warning.message) for warning in caught]


def attempt(read, content, **keywords):
    """Likewise, with the messages as one text."""
    data, messages = said(read, content, **keywords)
    return data, " ".join(messages)


def remedies(message):
    """Each run of keywords in a message. A value left to the reader is Ellipsis."""
    runs = re.findall(rf"{_KEYWORD}(?:, {_KEYWORD})*", message)
    calls = (ast.parse(f"f({run})", mode="eval").body for run in runs)
    return [{word.arg: ast.literal_eval(word.value) for word in call.keywords} for call in calls]
