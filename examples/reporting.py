"""How the examples take options and print an estimate."""

import argparse

from permsdask import Evidence


def options(description: str, **defaults: float | str) -> argparse.Namespace:
    """A flag for each keyword. A whole number may be written as 1e6."""

    def whole(text: str) -> int:
        return int(float(text))

    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name, default in defaults.items():
        kind = whole if isinstance(default, int) else type(default)
        parser.add_argument(f"--{name}", type=kind, default=default, help="default: %(default)s")
    return parser.parse_args()


def verdict(reliable: bool) -> str:
    return "reliable" if reliable else "UNRELIABLE"


def print_beside(result: Evidence, reference: float) -> None:
    distance = abs(result.log_ml - reference) / result.se
    print(
        f"log ML     {result.log_ml:.3f} +/- {result.se:.3f} "
        f"({result.samples:,} draws, ESS {result.ess:,.0f}, {verdict(result.reliable)})"
    )
    print(f"reference  {reference:.3f} ({distance:.1f} se away)")
