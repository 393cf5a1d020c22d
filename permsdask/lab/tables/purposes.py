"""What a table is read for, which decides some of what is checked and advised."""

from typing import Any, Literal, get_args

Purpose = Literal["fit", "next_level", "changepoint", "estimate"]
"""The function that will get the data. Where there is none, the reader assumes nothing."""

_OTHER_NAMES: dict[str, Purpose] = {
    "next": "next_level",
    "compare": "estimate",
    "simulate": "estimate",
    "save_draws": "estimate",
}


def as_purpose(value: Any) -> Purpose | None:
    """A subcommand's name serves as well as its function's."""
    if value is None:
        return None
    purposes: tuple[Purpose, ...] = get_args(Purpose)
    wanted = f"purpose must be {', '.join(map(repr, purposes))} or None, not {value!r}."
    if not isinstance(value, str):
        raise TypeError(wanted)
    known: dict[str, Purpose] = {purpose: purpose for purpose in purposes}
    known |= _OTHER_NAMES
    if value not in known:
        raise ValueError(wanted)
    return known[value]
