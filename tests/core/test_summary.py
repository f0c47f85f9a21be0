import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary as StatsmodelsSummary

from pdqc.core.description import Description
from pdqc.core.summary import Summary


def summary(frame, text="Title"):
    return Summary(Description(text, {text: text}, {text: frame}, text, [text]))


def test_hostile_text_stays_text():
    text = "=cmd()<script>50%_$x$"
    shown = summary(pd.DataFrame({text: [text]}, index=[text]), text)
    assert isinstance(shown, StatsmodelsSummary)
    assert shown.as_text().count(text) == 9
    assert shown.as_html().count("=cmd()&lt;script&gt;50%_$x$") == 9
    assert shown.as_latex().count(r"=cmd()\textless{}script\textgreater{}50\%\_\$x\$") == 9
    assert shown.as_csv().count("'" + text) == 8


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (1e9, 1), (0, 1e-9), (74, 1e-3), (0, 1e14)])
def test_enough_digits_to_tell_limits_apart(offset, unit):
    values = offset + unit * np.array([-2.718, 0.314, 3.346])
    for frame in (pd.DataFrame([values]), pd.DataFrame(values)):
        rows = summary(frame).tables[1].data[1:]
        printed = [float(cell) for row in rows for cell in row]
        assert printed == pytest.approx(values, abs=0.006 * unit, rel=0)
