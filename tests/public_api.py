"""List the public API. ``python -m tests.public_api`` records it in public_api.txt."""

import contextlib
import inspect
import io
import re
import warnings
from pathlib import Path

import pandas as pd

import pdqc
from pdqc import power, runlength, sampling
from pdqc.cli.parser import build_parser, chart_kinds
from pdqc.dask import FleetAccessor, FleetResults
from tests.analyses import CALLS

RECORD = Path(__file__).with_name("public_api.txt")


def signature(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:  # an exception class
        return ""
    bare = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return str(inspect.Signature(bare))


def describe(kind, name):
    member = getattr(kind, name, None)
    return name + (signature(member) if callable(member) else "")


def members(instance):
    return [describe(type(instance), name) for name in dir(instance) if not name.startswith("_")]


def objects():
    """One of each kind of object that users are handed, by the call that gives it."""
    found = {f"qc.{call.name}()": call.run() for call in CALLS}
    chart = pd.Series([0.0, 1.0]).qc.individuals_chart(mean=0, sigma=1, k=1)
    return found | {
        "ARMA()": pdqc.ARMA(),
        "Autocorrelation()": pdqc.Autocorrelation([0.1]),
        "VARMA()": pdqc.VARMA(cov=[[1, 0], [0, 1]]),
        "Rule()": pdqc.Rule("trend", length=6),
        "qc.intervention().change_test()": found["qc.intervention()"].change_test("chi2"),
        "qc.intervention().get_forecast()": found["qc.intervention()"].get_forecast(),
        "qc.intervention().t_test()": found["qc.intervention()"].t_test("step = 0"),
        "qc.multivariate_intervention().effect_test()": (
            found["qc.multivariate_intervention()"].effect_test()
        ),
        "qc.regression().compare()": found["qc.regression()"].compare("shift"),
        "power.anova()": power.anova(levels=(2, 3), n=4, departure=1.5),
        "power.manova()": power.manova(
            levels=(2,), n=4, corr=[[1, 0], [0, 1]], departure=1, reps=1000
        ),
        "sequential_plan()": pdqc.sequential_plan(max_groups=3),
        "runlength.EwmaScheme()": runlength.EwmaScheme(),
        "runlength.economic_design()": runlength.economic_design(in_control_items=1000),
        "runlength.simulate()": runlength.simulate(chart, pdqc.ARMA(), reps=2),
        "sampling.attribute_plan()": sampling.attribute_plan(aql=0.01, ltpd=0.1),
        "sampling.variables_plan()": sampling.variables_plan(aql=0.01, ltpd=0.1),
    }


def flags():
    """Each command of the command line, with each of its options."""
    commands = [["review"], ["intervention"], ["check"], *(["chart", k] for k in chart_kinds())]
    for command in commands:
        with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
            build_parser(command).parse_args([*command, "--help"])
        usage = out.getvalue().partition("\n\n")[0]
        yield f"$ pdqc {' '.join(command)} {' '.join(sorted(re.findall(r'--[a-z0-9-]+', usage)))}"


def listing():
    lines = set(flags())
    for kind in (FleetAccessor, FleetResults):
        public = (name for name in dir(kind) if not name.startswith("_"))
        lines |= {f"pdqc.dask.{kind.__name__}.{describe(kind, name)}" for name in public}
    modules = [one for name in pdqc.__all__ if inspect.ismodule(one := getattr(pdqc, name))]
    for module in [pdqc, *modules]:
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                lines.add(f"{module.__name__}.{name}{signature(thing)}")
                for method in {"fit", "from_formula"} & set(dir(thing)):
                    lines.add(
                        f"{module.__name__}.{name}.{method}{signature(getattr(thing, method))}"
                    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdqc.QCWarning)
        for call, instance in objects().items():
            if not isinstance(instance, pd.DataFrame):
                lines |= {f"{call}.{member}" for member in members(instance)}
    return sorted(lines)


if __name__ == "__main__":
    RECORD.write_text("\n".join(listing()) + "\n", encoding="utf-8")
