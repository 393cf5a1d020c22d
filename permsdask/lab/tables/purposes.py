"""What a table is read for, which decides some of what is checked and advised."""

from typing import Any, Literal, get_args

Purpose = Literal["fit", "next_level", "changepoint", "estimate"]
"""The function that will get the data. Where there is none, the reader assumes nothing."""

_BY_NAME: dict[str, Purpose] = {purpose: purpose for purpose in get_args(Purpose)} | {
    "next": "next_level",
    "segment": "changepoint",
    "compare": "estimate",
    "simulate": "estimate",
    "save_draws": "estimate",
}


def as_purpose(value: Any) -> Purpose | None:
    """A subcommand's name serves as well as its function's."""
    if value is None:
        return None
    wanted = f"purpose must be {', '.join(map(repr, get_args(Purpose)))} or None, not {value!r}."
    if not isinstance(value, str):
        raise TypeError(wanted)
    if value not in _BY_NAME:
        raise ValueError(wanted)
    return _BY_NAME[value]
