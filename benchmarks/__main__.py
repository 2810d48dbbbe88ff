import argparse
import json
import sys
import tempfile
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

from .rig import Machine

PARTS = (
    "engine",
    "fills",
    "pauses",
    "memory",
    "orders",
    "levels",
    "latency",
    "merged",
    "join",
    "takeover",
    "workers",
    "growth",
    "storage",
    "imports",
    "queries",
    "soak",
)


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="make bench", description="Measure Depthline, and write bench.json."
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument(
        "--captures", nargs="*", type=Path, default=[], help="also report these files' disk use"
    )
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"{unknown.pop()} is not one of {', '.join(PARTS)}")
    figures = []
    with tempfile.TemporaryDirectory(prefix="depthline-bench-") as folder, ExitStack() as servers:
        machine = Machine(Path(folder), args.captures, servers)
        for part in args.parts or PARTS:
            print(f"\n{part}", flush=True)
            for figure in import_module(f"benchmarks.{part}").measure(machine):
                print(f"  {figure}", flush=True)
                figures.append(figure)
                Path("bench.json").write_text(json.dumps([one.as_json() for one in figures], indent=1) + "\n")
    missed = [figure.name for figure in figures if figure.met is False]
    print(f"\nMissed: {'; '.join(missed)}" if missed else "\nEvery target that was measured is met.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
