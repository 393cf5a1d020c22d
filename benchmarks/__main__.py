"""Run the named benchmarks, or by default the comparison with `perms`."""

import argparse
import importlib
from pathlib import Path

FOLDER = Path(__file__).parent


def parts():
    """Each file that has a `main` is a part, and goes by the file's name."""
    files = (path for path in sorted(FOLDER.rglob("*.py")) if "\ndef main(" in path.read_text())
    return {path.stem: path.relative_to(FOLDER.parent).with_suffix("").parts for path in files}


def chosen(names, known):
    """`all`, or a folder such as `calibration`, stands for the parts in it."""
    return [part for part, path in known.items() if {"all", *path[1:]} & set(names)]


if __name__ == "__main__":
    known = parts()
    choices = ["all", *sorted({name for path in known.values() for name in path[1:]})]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(choices))
    names = parser.parse_args().names or ["against_perms"]
    if not set(choices).issuperset(names):
        parser.error(f"choose among {', '.join(choices)}")
    for name in chosen(names, known):
        print(f"\n## {name}", flush=True)
        importlib.import_module(".".join(known[name])).main()
