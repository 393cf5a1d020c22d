"""Objects whose attributes an earlier release stored under other names."""

from typing import Any, ClassVar


class Renamed:
    were_private: ClassVar[tuple[str, ...]] = ()
    """Attributes that were pickled with a leading underscore."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {f"_{name}": name for name in self.were_private} | former_names(type(self))
        for name, value in state.items():
            vars(self)[renamed.get(name, name)] = value


def former_names(kind: type) -> dict[str, str]:
    """The class's own table from an attribute's stored name to today's, if it has one."""
    return getattr(kind, "former_names", {})
