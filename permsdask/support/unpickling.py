"""Objects that an earlier release pickled."""

from typing import Any, ClassVar


class Renamed:
    """Takes back attributes that were pickled under the same name with a leading underscore."""

    were_private: ClassVar[tuple[str, ...]] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name[1:] if name[1:] in self.were_private else name] = value
