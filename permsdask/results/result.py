"""What every result offers."""

from typing import Any

from permsdask.support import upward
from permsdask.support.sections import Section, Shown


class Result(Shown):
    """A subclass can be saved once it has a name in permsdask/_names.py."""

    reliable: bool
    warnings: tuple[str, ...]
    seed: int | None

    def summary(self) -> Any:
        """A DataFrame."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON, as the command's --json prints it. Infinite values are None."""
        raise NotImplementedError

    def sections(self) -> list[Section]:
        """What the command prints."""
        raise NotImplementedError

    def __repr__(self) -> str:
        line = self.headline()
        shown = ", ".join(map(" = ".join, zip(line.head, line.rows[0], strict=True)))
        return f"{type(self).__name__}({shown}, {'reliable' if self.reliable else 'UNRELIABLE'})"

    def _headline(self, fields: dict[str, str]) -> Section:
        title = type(self).__name__ if self.reliable else f"{type(self).__name__} (unreliable)"
        return Section.of(title, fields, self.warnings)

    def reliable_line(self) -> tuple[str, str]:
        return "reliable", "yes" if self.reliable else "NO: see the warnings"

    def seed_line(self) -> tuple[str, str]:
        return "seed", "none: the draws are stored" if self.seed is None else str(self.seed)

    def save(self, path: Any, overwrite: bool = False) -> None:
        """Write a Zarr group, which `permsdask.load` reads without the model's code."""
        upward.saved_results().save_result(self, path, overwrite)
