"""Try every remedy before it is printed, so that whichever one is copied reads the table.

A remedy that only uncovers another fault is followed further. The message then tells of each
cause in turn, and each remedy in it carries the keywords that the other causes need.
"""

from collections.abc import Callable, Collection, Sequence

from permsdask.data.responses import Responses
from permsdask.lab.assay import Assay
from permsdask.lab.tables.grid import Offer, Sentence, TableError
from permsdask.lab.tables.purposes import Purpose
from permsdask.lab.tables.request import Request
from permsdask.support.remedies import Remedy, flags

_MOST_READS = 40  # For one message: a large table takes a second to read.


class _Unusable(TableError):
    """The table reads, but the analysis would refuse it."""


class Adviser:
    def __init__(self, read: Callable[[Request], list[Responses]], request: Request) -> None:
        self._read = read
        self._request = request
        self._refusals: dict[str, TableError | None] = {}

    def warning(self, sentences: Sequence[Sentence]) -> str:
        offers = _offers(sentences)
        refusals = [self._refusal(self._request.joined({}, offer.remedy)) for offer in offers]
        if offers and all(refusals):
            return f"{_worded(sentences, [])} As it stands, that cannot be settled: {refusals[-1]}"
        pairs = zip(offers, refusals, strict=True)
        return _worded(
            sentences, [(o, self._request.joined({}, o.remedy)) for o, no in pairs if not no]
        )

    def refusal(self, first: TableError) -> TableError:
        error: TableError | None = first
        lines: list[str] = []
        given: Remedy = {}
        while error:
            steps = self._steps(given, error)
            whole = [(o, found) for o, step in steps if (found := self._completed(step))]
            # Where none reads, the file itself needs mending, as the last line will say.
            lines.append(_worded(error.sentences or [str(error)], whole or steps))
            if not steps:
                break
            given = self._request.joined(given, (whole or steps)[0][0].remedy)
            if isinstance(error := self._refusal(given), _Unusable):
                return type(first)(str(first), f"No choice of columns would do: {error}")
        return type(first)("\n".join(lines))

    def _steps(self, given: Remedy, error: TableError) -> list[tuple[Offer, Remedy]]:
        """The likeliest first. None may undo an earlier remedy, and each must add to them."""
        offers = sorted(_offers(error.sentences), key=lambda offer: offer.is_likeliest)[::-1]
        steps = [(offer, self._request.joined(given, offer.remedy)) for offer in offers]
        return [
            (offer, step)
            for offer, step in steps
            if step != given and all(step[k] == v for k, v in given.items() if isinstance(v, str))
        ]

    def _completed(self, remedy: Remedy) -> Remedy | None:
        if not (error := self._refusal(remedy)):
            return remedy
        return next(filter(None, (self._completed(s) for _, s in self._steps(remedy, error))), None)

    def _refusal(self, remedy: Remedy) -> TableError | None:
        if None in remedy.values():  # Only the table's author knows that value.
            return None
        if (key := repr(sorted(remedy.items()))) not in self._refusals:
            if len(self._refusals) >= _MOST_READS:
                return TableError("There may be further faults.")
            try:
                for data in self._read(self._request.amended(remedy)):
                    _check_use(data, remedy, self._request.purpose)
                self._refusals[key] = None
            except TableError as error:
                self._refusals[key] = error
            except ValueError as error:
                self._refusals[key] = _Unusable(str(error))
        return self._refusals[key]


def _check_use(data: Responses, keywords: Collection[str], purpose: Purpose | None) -> None:
    """What reads may still be refused by the analysis that it is meant for."""
    if purpose == "changepoint" and (data.is_grouped or data.strata is not None):
        raise ValueError("changepoint needs one sequence of single trials, with a row for each.")
    if data.t is not None and ("by" in keywords or purpose == "fit"):
        Assay.of(data, None)


def _offers(sentences: Sequence[Sentence]) -> list[Offer]:
    return [sentence for sentence in sentences if isinstance(sentence, Offer)]


def _worded(sentences: Sequence[Sentence], kept: Sequence[tuple[Offer, Remedy]]) -> str:
    """Offers with the same lead are joined by "or"."""
    text = ""
    lead = None
    for sentence in sentences:
        if isinstance(sentence, str):
            text += f" {sentence}"
        elif remedy := next((remedy for offer, remedy in kept if offer is sentence), None):
            if sentence.lead == lead:
                text = f"{text[:-1]} or {flags(**remedy)}."
            else:
                text = f"{text} {sentence.lead} {flags(**remedy)}."
            lead = sentence.lead
    return text.strip()
