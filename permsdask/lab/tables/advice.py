"""Word a message: its cause, and then the remedies with which the table reads, or else a question.

Every remedy is tried first. Where it uncovers another question whose answer the table proves, that
answer joins it. What goes wrong in a trial is never told.
"""

from collections.abc import Callable, Sequence

from permsdask.data.responses import Responses
from permsdask.lab.assay import Assay
from permsdask.lab.tables.grid import Ask, Offer, Sentence, TableError
from permsdask.lab.tables.request import Request
from permsdask.support.remedies import Remedy, flags

# In characters. With an assay's name before it, a message still fits on a screen.
_LONGEST_MESSAGE = 1100
_LONGEST_PART = 300


class Adviser:
    def __init__(self, read: Callable[[Request], list[Responses]], request: Request) -> None:
        self._read = read
        self._request = request

    def warning(self, sentences: Sequence[Sentence]) -> str:
        return _worded(self._tried(sentences))

    def refusal(self, error: TableError) -> TableError:
        sentences = self._tried(error.sentences or [str(error)])
        if not any(isinstance(sentence, Offer | Ask) for sentence in sentences):
            # A footnote must still be skipped, though the table has another fault as well.
            for offer in _offers(error.sentences):
                sentences.append(offer._replace(remedy=self._request.joined({}, offer.remedy)))
        return type(error)(_worded(sentences))

    def _tried(self, sentences: Sequence[Sentence]) -> list[Sentence]:
        """Without the offers that fail, and without the question if any works."""
        kept: list[Sentence] = []
        for sentence in sentences:
            if not isinstance(sentence, Offer):
                if not (isinstance(sentence, Ask) and _offers(kept)):
                    kept.append(sentence)
            elif remedy := self._completed({}, sentence):
                kept.append(sentence._replace(remedy=remedy))
        return kept

    def _completed(self, given: Remedy, offer: Offer) -> Remedy | None:
        remedy = self._request.joined(given, offer.remedy)
        if remedy.keys() == given.keys():
            return None
        try:
            for data in self._read(self._request.amended(remedy)):
                self._check_use(data, remedy)
        except TableError as error:
            proved = [one for one in _offers(error.sentences) if one.is_proved]
            return self._completed(remedy, proved[0]) if len(proved) == 1 else None
        except ValueError:
            return None
        return remedy

    def _check_use(self, data: Responses, remedy: Remedy) -> None:
        """What reads may still be unproved, or refused by the analysis that it is meant for."""
        purpose = self._request.purpose
        if purpose == "changepoint" and data.strata is not None:
            raise ValueError("changepoint needs one sequence.")
        # Without totals, a count that is left over may hold subjects whom the remedy would lose.
        is_open = "trials" not in (data.columns or {}) and data.trials.min() < data.trials.max()
        if is_open and data.unused_counts and remedy.keys() & {"level", "successes", "failures"}:
            raise ValueError("Some subjects may be left out.")
        if data.t is not None and ("by" in remedy or purpose == "fit"):
            Assay.of(data, None)


def _offers(sentences: Sequence[Sentence]) -> list[Offer]:
    return [sentence for sentence in sentences if isinstance(sentence, Offer)]


def _worded(sentences: Sequence[Sentence]) -> str:
    """The cause gives way to what follows it, and a command is printed whole or not at all."""
    rest = ""
    for sentence in sentences[1:]:
        if isinstance(sentence, Offer):
            command = flags(**sentence.remedy)
            if len(command) > _LONGEST_PART:  # Such as a list of lines, which the user can write.
                command = flags(**dict.fromkeys(sentence.remedy))
            sentence = f"{sentence.lead} {command}."
        if len(rest) + len(sentence) < _LONGEST_MESSAGE - _LONGEST_PART:
            rest += f" {sentence}"
    cause, room = str(sentences[0]), _LONGEST_MESSAGE - len(rest)
    return (cause if len(cause) <= room else f"{cause[: room - 4]} ...") + rest
