"""How often `df.qc.review` picks the right chart and verdict, on simulated processes.

Usage: ``python -m benchmarks.studies.review_choices [--runs 50] [--points 100]``.
"""

import argparse
import warnings

import numpy as np

import pdqc
from tests.review.processes import PROCESSES


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--points", type=int, default=100)
    options = parser.parse_args()
    warnings.simplefilter("ignore", pdqc.QCWarning)
    print("| process | right chart | right verdict | called stable |\n|---|---|---|---|")
    for number, (name, process) in enumerate(PROCESSES.items()):
        reviews = (process.review([number, run], options.points) for run in range(options.runs))
        outcomes = [
            (process.chose_rightly(review), review.verdict in process.verdicts, review.in_control)
            for review in reviews
        ]
        shares = " | ".join(f"{share:.0%}" for share in np.mean(outcomes, axis=0))
        print(f"| {name} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
