"""What a column's name says that it holds."""

import functools
import re
import unicodedata
from typing import NamedTuple

from permsdask.lab.tables.grid import trimmed
from permsdask.lab.tables.usual_names import USUAL_NAMES

COUNT_KINDS = ("successes", "failures", "trials", "response", "mortality", "survival", "share")

# For each kind, the language of each word. Reversed, so that "first" has the last word.
_WORDS = {
    kind: {word: language for language in reversed(names) for word in names[language].split()}
    for kind, names in USUAL_NAMES.items()
}
_LOGS = ("log", "ln", "log10", "log2", "l")
_NOT_A_LEVEL = {"id", "no", "number", "group", "unit", "units", "label", "code", "index", "name"}
_NO_ENTRIES = ("level", "measure", "filler", "qualifier", "unit", "units", "batch", "assay")
_PERCENT = {"percent", "percentage", "pct", "pourcentage", "prozent", "porcentaje"}
_FRACTION = {"proportion", "prop", "fraction", "anteil", "proporcion"}
_COUNTING = set("n no nr num number count counts nb nombre anzahl numero".split())  # noqa: SIM905
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_TIME = "|".join([*_WORDS["time"], "d", "j"])
_NO_OR_NUMBER = re.compile(r"no[ _-]?(response|reaction|detection|kill|death|event|hit)", re.I)
_PER_VOLUME = re.compile(r"[mnpu\u00b5\u03bc]?(g|mol|iu|pfu) ?/ ?(m?l|kg)", re.I)
_MOMENT = re.compile(rf"\b(\d+ ?({_TIME})|({_TIME}) ?\d+)\b")


class Meaning(NamedTuple):
    kind: str | None = None
    language: str = "en"

    @property
    def is_first(self) -> bool:
        return self.language == "first"


def same_name(header: str, wanted: str) -> bool:
    """Apart from letter case and a unit in brackets."""
    name = header.casefold()
    return trimmed(wanted).casefold() in (name, _BRACKETS.sub("", name).strip())


def kind_of(header: str) -> str | None:
    """A kind in USUAL_NAMES, or "share" for successes that are said to be one."""
    return meaning_of(header).kind


@functools.lru_cache(maxsize=1024)
def meaning_of(header: str) -> Meaning:
    outside = _words(_BRACKETS.sub(" ", header))
    if may_be_negated(header):
        return Meaning("failures", "first")
    if _PER_VOLUME.fullmatch(header):
        return Meaning("level")
    if language := _level_language(_without_log(_words(header)), outside):
        return Meaning("level", language)
    inside = _timeless(_words(" ".join(_BRACKETS.findall(header))))
    words = [word for word in _timeless(outside) if word not in _PERCENT | _FRACTION]
    meaning = _look_up(words)
    if meaning.kind != "remark" and (
        _WORDS["time"].keys() & {*words, *inside} or inside in (["d"], ["s"], ["ms"])
    ):
        return Meaning("time")
    if meaning.kind in COUNT_KINDS and _WORDS["unit"].keys() & set(inside):
        return Meaning()
    if whole_of(header):
        if meaning.kind in ("successes", "response", "mortality") or not words:
            return Meaning("share", meaning.language if words else "first")
        return Meaning("survival" if meaning.kind in ("failures", "survival") else None)
    if meaning.kind in ("mortality", "survival") and _COUNTING & {*words, *inside}:
        return meaning._replace(kind="successes" if meaning.kind == "mortality" else "failures")
    left, slash, right = header.partition("/")
    if not meaning.kind and slash and (kind_of(left), kind_of(right)) == ("successes", "trials"):
        return Meaning("successes")
    return meaning


def _level_language(words: list[str], outside: list[str]) -> str | None:
    levels = _WORDS["level"]
    if outside in (["t"], ["x"]):
        return "first"
    if "".join(outside) in levels:
        return levels["".join(outside)]
    if not words or _NOT_A_LEVEL.intersection(outside):
        return None
    if levels.get(words[0]) == "first":
        return "first"
    if len(outside) == 2 and levels.get(outside[1]) == "first" and "level" not in outside[1]:
        return None if _entry(outside[0]).kind in COUNT_KINDS else "en"  # As "DDT dose".
    others = {*_WORDS["qualifier"], *_WORDS["unit"], *_LOGS}
    telling = [word for word in _without_log(outside) if word not in others]
    language = levels.get("".join(telling or outside[:1]))
    return "en" if language == "first" else language


def _look_up(words: list[str]) -> Meaning:
    fillers = _WORDS["filler"]
    words = [word for word in words if not word.isdigit()]
    first = [word for word in words if fillers.get(word) != "first"]
    if not first and {"n", "total", "subjects"}.intersection(words):
        return Meaning("trials", "first")
    for attempt in (words, first):
        if (meaning := _entry("".join(attempt))).kind:
            return meaning
    telling = [word for word in first if word not in fillers and word not in ("id", "type")]
    if not telling:
        says_how_many = len(words) > 1 and {*_COUNTING, "total"}.intersection(words)
        return Meaning("trials" if says_how_many and "id" not in words else None)
    word = "".join(telling)
    # Run together, as nCorrect and dead24 are.
    for stem in (word, re.sub(r"^(num|nb|n)(?=\w{3})|(?<=\D{3})\d+[hd]?$", "", word)):
        meaning = _entry(stem)
        if meaning.kind and not ("id" in words and meaning.kind in COUNT_KINDS):
            return meaning._replace(language="en") if meaning.is_first else meaning
    return Meaning()


def _entry(word: str) -> Meaning:
    for kind, words in _WORDS.items():
        if word in words and kind not in _NO_ENTRIES:
            return Meaning(kind, words[word])
    return Meaning()


def whole_of(header: str) -> int | None:
    """100 for a column of percentages, and 1 for one of proportions."""
    words = set(_words(header))
    return 100 if "%" in header or words & _PERCENT else 1 if words & _FRACTION else None


def may_be_negated(header: str) -> bool:
    """Without its full stop, "no response" may be the number with one, or with none."""
    return bool(_NO_OR_NUMBER.fullmatch(_BRACKETS.sub("", header).strip()))


def mentions(header: str, *kinds: str) -> bool:
    """Whether any of its words is of one of these kinds in USUAL_NAMES."""
    return any(word in _WORDS[kind] for word in _words(header) for kind in kinds)


def is_measure(header: str) -> bool:
    return mentions(header, "measure", "unit")


def is_form_of_level(header: str) -> bool:
    return kind_of(header) == "level" or _WORDS["qualifier"].keys() >= set(_words(header))


def is_logged(header: str) -> bool:
    words = _words(header)
    return _without_log(words) != words or any(word in _LOGS[:-1] for word in words)


def names_a_moment(header: str) -> bool:
    """As "dead at 24 h" and "dead24" do, and "dead_2" does not."""
    text = " ".join(_words(header))
    return bool(_MOMENT.search(text) or re.search(r"(?<!\d)(24|48|72|96)(?!\d)", text))


def is_unit(text: str) -> bool:
    words = _words(text)
    known = {*_WORDS["unit"], *_WORDS["time"], *_COUNTING}
    return bool(whole_of(text) or names_a_moment(text) or (words and words[0] in known))


def _words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", header)
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def _timeless(words: list[str]) -> list[str]:
    """A count "at 24 hours" is still a count, while "hours" alone makes a time."""
    return _MOMENT.sub(" ", " ".join(words)).split()


def _without_log(words: list[str]) -> list[str]:
    for log in _LOGS if words else ():
        if words[0] == log and log != "l":
            return words[1:]
        if words[0].startswith(log) and words[0][len(log) :] in _WORDS["level"]:
            return [words[0][len(log) :], *words[1:]]
    return words
