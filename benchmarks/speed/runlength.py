"""Run lengths and limit searches beside R's spc package (Debian: r-cran-spc).

R is started once and loops by itself, so neither its start nor the pipe counts against it. Each
side uses its default accuracy, and their answers are compared before anything is timed.
"""

import atexit
import functools
import shutil
import subprocess

import numpy as np

from benchmarks.harness import Case
from pdqc import runlength as rl

SERVER = """
cat(suppressWarnings(suppressMessages(require(spc))), "\\n")
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  cat(eval(parse(text = line)), "\\n")
  flush(stdout())
}
"""


@functools.cache
def _r():
    """A running R with spc loaded, or None."""
    if not shutil.which("Rscript"):
        return None
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    r = subprocess.Popen(["Rscript", "--vanilla", "-e", SERVER], **pipes)
    atexit.register(r.communicate)
    return r if r.stdout.readline().strip() == "TRUE" else None


def _ask(code):
    print(code, file=_r().stdin, flush=True)
    return np.array(_r().stdout.readline().split(), dtype=float)


def _case(task, call, code, low, high, count):
    """Time `count` separate calls, with x from `low` to `high`."""

    def prepare(scale):
        values = np.linspace(low, high, count * scale).tolist()
        loop = f"sapply(seq({low}, {high}, length.out = {len(values)}), function(x) {code})"

        def ours():
            return [call(x) for x in values]

        if _r() is None:
            return ours, None
        np.testing.assert_allclose(ours(), _ask(loop), rtol=2e-3)
        return ours, lambda: _ask(f"sum({loop})")

    return Case(f"{task}, {count} calls", f"R spc {code.split('(')[0]}", prepare, target=1)


CASES = [
    _case(
        "EWMA run length",
        lambda x: rl.ewma_arl(x, smoothing=0.1, k=2.814),
        'xewma.arl(0.1, 2.814, x, sided = "two")',
        *(0, 3, 200),
    ),
    _case(
        "EWMA run length, varying limits",
        lambda x: rl.ewma_arl(x, smoothing=0.1, k=2.814, limits="varying"),
        'xewma.arl(0.1, 2.814, x, sided = "two", limits = "vacl")',
        *(0, 3, 50),
    ),
    _case(
        "EWMA limit search",
        lambda x: rl.EwmaScheme(smoothing=0.1, arl0=x).k,
        'xewma.crit(0.1, x, sided = "two")',
        *(100, 1000, 50),
    ),
    _case(
        "CUSUM run length",
        lambda x: rl.cusum_arl(x, reference=0.5, interval=5),
        'xcusum.arl(0.5, 5, x, sided = "two")',
        *(0, 3, 200),
    ),
    _case(
        "CUSUM interval search",
        lambda x: rl.CusumScheme(reference=0.5, arl0=x).interval,
        'xcusum.crit(0.5, x, sided = "two")',
        *(100, 1000, 50),
    ),
    _case(
        "Shewhart run length, 4 of 5 rule",
        lambda x: rl.shewhart_arl(x, rules="4_of_5_beyond_1"),
        'xshewhartrunsrules.arl(x, type = "13")',
        *(0, 3, 200),
    ),
    _case(
        "MEWMA run length, 4 variables",
        lambda x: rl.mewma_arl(x, variables=4, smoothing=0.2, limit=13.87),
        "mewma.arl(0.2, 13.87, 4, delta = x^2)",
        *(0.5, 3, 4),
    ),
    _case(
        "MEWMA limit search, 4 variables",
        lambda x: rl.MewmaScheme(variables=4, smoothing=0.2, arl0=x).limit,
        "mewma.crit(0.2, x, 4)",
        *(100, 1000, 20),
    ),
]
