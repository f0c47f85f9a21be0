"""What importing the package adds to importing pandas."""

import subprocess
import sys

from benchmarks.harness import Case


def importing(scale):
    def fresh(module):
        return lambda: subprocess.run([sys.executable, "-c", f"import {module}"], check=True)

    return fresh("pdqc"), fresh("pandas")


CASES = [Case("import pdqc", "import pandas", importing, 1 / 1.25, scales=False)]
