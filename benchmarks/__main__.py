"""Run the speed benchmarks beside their peers, at the usual size and at ten times it."""

import argparse
import importlib
import pkgutil

from benchmarks import speed
from benchmarks.harness import measure

SUBJECTS = [module.name for module in pkgutil.iter_modules(speed.__path__)]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("subjects", nargs="*", help=f"any of {', '.join(SUBJECTS)}; all by default")
parser.add_argument("--scale", type=int, nargs="+", default=[1, 10], help="multiples of the size")
parser.add_argument("--match", default="", help="only the tasks whose name holds this text")
options = parser.parse_args()

for scale in options.scale:
    print(f"\nAt {scale} times the size\n")
    print("| task | peer | pdqc | peer's time | ratio | target | pdqc's peak memory |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for subject in options.subjects or SUBJECTS:
        for case in importlib.import_module(f"benchmarks.speed.{subject}").CASES:
            if (scale == 1 or case.scales) and options.match in case.task:
                print(measure(case, scale), flush=True)
