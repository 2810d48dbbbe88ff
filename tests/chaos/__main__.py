"""`make chaos`."""

import argparse
import shutil
import sys
import tempfile
import traceback
from pathlib import Path

from tests.chaos.run import run

parser = argparse.ArgumentParser(prog="make chaos", description="Break the pipeline at random, and check it.")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--faults", type=int, default=200)
args = parser.parse_args()

folder = Path(tempfile.mkdtemp(prefix="depthline-chaos-"))
try:
    totals = run(args.seed, args.faults, folder, lambda line: print(line, flush=True))
except Exception:
    traceback.print_exc()
    sys.exit(f"seed {args.seed}: the pipeline did not recover. Its logs and data are in {folder}")
if totals.violations:
    print(*totals.violations[:50], f"The logs and data are in {folder}", sep="\n")
else:
    shutil.rmtree(folder)
print(totals.wrong_table())
print(", ".join(f"{name.replace('_', ' ')}: {count}" for name, count in totals.faults.most_common()))
print(f"seed {args.seed}: {totals}")
sys.exit(1 if totals.violations else 0)
