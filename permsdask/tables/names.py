"""The usual names of columns."""

import re

from permsdask.tables.grid import trimmed

_LEVELS = "level levels dose doses dosage dosis conc concentration konzentration threshold stimulus"
_EVENTS = (
    "successes success dead death deaths died killed kill affected responded responders "
    "responding responses positive positives pos events cases yes r immobile immobilised "
    "immobilized ndead nkilled nsuccess"
)
_OUTCOMES = "response resp y outcome status result event mortality"
_FAILURES = (
    "failures failure alive live living survived survivors surviving unaffected negative "
    "negatives neg nalive"
)
_TRIALS = "trials total n exposed tested treated subjects samplesize groupsize ntotal ntrials"
_KINDS = {
    word: kind
    for kind, words in (
        ("successes", _EVENTS),
        ("response", _OUTCOMES),
        ("failures", _FAILURES),
        ("trials", _TRIALS),
        ("frequency", "count counts freq frequency"),
        ("remark", "note notes comment comments remark remarks"),
    )
    for word in words.split()
}
# Words that leave a name's meaning as it is: "No. of larvae dead at 24 h".
_FILLER = re.compile(
    r"no|nr|num|number|of|n|count|total|at|after|animals|insects|larvae|individuals|organisms|"
    r"subjects|\d+|\d*(h|hr|hrs|hours|d|days?)"
)
_LOGS = ("log", "ln", "log10", "log2", "l")
_NOT_A_LEVEL = {"id", "no", "number", "group", "unit", "units", "label", "code", "index", "name"}
_PERCENT, _FRACTION = {"percent", "percentage", "pct"}, {"proportion", "prop", "fraction"}
_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


def same_name(header: str, wanted: str) -> bool:
    """Apart from letter case and a unit in brackets."""
    name = header.casefold()
    return trimmed(wanted).casefold() in (name, _UNIT.sub("", name).strip())


def kind_of(header: str) -> str | None:
    """One of level, successes, response, failures, trials, share, frequency and remark."""
    everything, words = _words(header), _words(_UNIT.sub(" ", header))
    bare = _without_log(everything)
    if words in (["t"], ["x"]) or (
        bare and bare[0] in _LEVELS.split() and not _NOT_A_LEVEL.intersection(words)
    ):
        return "level"
    words = [word for word in words if word not in _PERCENT | _FRACTION]
    telling = [word for word in words if not _FILLER.fullmatch(word)]
    if telling:
        kind = _KINDS.get("".join(telling))
    elif {"n", "total", "subjects"}.intersection(words):
        kind = "trials"
    else:
        kind = _KINDS.get("".join(words))
    if whole_of(header):
        return "share" if kind in ("successes", "response") or not words else None
    return kind


def whole_of(header: str) -> int | None:
    """100 for a column of percentages, and 1 for one of proportions."""
    words = set(_words(header))
    return 100 if "%" in header or words & _PERCENT else 1 if words & _FRACTION else None


def is_logged(header: str) -> bool:
    words = _words(header)
    return _without_log(words) != words or any(word in _LOGS[:-1] for word in words)


def _words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", header)
    return re.findall(r"[^\W_]+", spaced.casefold())


def _without_log(words: list[str]) -> list[str]:
    for log in _LOGS if words else ():
        if words[0] == log and log != "l":
            return words[1:]
        if words[0].startswith(log) and words[0][len(log) :] in _LEVELS.split():
            return [words[0][len(log) :], *words[1:]]
    return words
