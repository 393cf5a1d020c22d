"""Run the named benchmarks, or by default the comparison with `perms`."""

import argparse
import importlib

NAMES = [
    "against_perms",
    "grouped",
    "slow_corners",
    "fast_paths",
    "startup",
    "storage",
    "scaling",
    "calibration",
    "fit_speed",
    "fit_coverage",
    "false_alarms",
    "check_costs",
    "model_warnings",
    "adapting",
    "adapt_cost",
    "islands",
    "billion",
    "sizes",
    "table_size",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"all, or: {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES[:1]
    if not {*NAMES, "all"}.issuperset(names):
        parser.error(f"choose among all, {', '.join(NAMES)}")
    for name in NAMES if "all" in names else names:
        print(f"\n## {name}", flush=True)
        importlib.import_module(f"benchmarks.{name}").main()
