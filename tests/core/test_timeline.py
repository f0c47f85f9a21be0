import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pdqc
from pdqc.core.table import Table
from pdqc.core.timeline import Timeline

REGULAR = {
    "years": pd.Index(range(1990, 2002)),
    "tenths": pd.Index(np.arange(12) / 10),
    "days": pd.date_range("2024-02-25", periods=12),
    "working days": pd.bdate_range("2024-02-26", periods=12),
    "weeks": pd.date_range("2024-01-07", periods=12, freq="W"),
    "four weeks": pd.date_range("2024-01-07", periods=12, freq="4W"),
    "month starts": pd.date_range("2024-01", periods=12, freq="MS"),
    "month ends": pd.date_range("2024-01", periods=12, freq="ME"),
    "quarters": pd.date_range("2024-01", periods=12, freq="QS"),
    "periods": pd.period_range("2024-01", periods=12, freq="M"),
    "durations": pd.timedelta_range(0, periods=12, freq="15min"),
    "hours, clock change": pd.date_range("2024-10-27", periods=12, freq="h", tz="Europe/Paris"),
    "days, clock change": pd.date_range("2024-03-26", periods=12, freq="D", tz="Europe/Paris"),
}


def timeline(times):
    return Timeline(Table(pd.DataFrame({"t": times, "y": 0.0})), "t")


@pytest.mark.parametrize("kind", REGULAR)
def test_shuffled_times_with_an_absent_period(kind):
    times = REGULAR[kind]
    line = timeline(times[[9, 0, 5, 1, 7, 2, 8, 4, 6]])
    assert list(line.labels) == list(times[:10].delete(3))
    assert_array_equal(line.periods(), [0, 1, 2, 4, 5, 6, 7, 8, 9])
    assert line.locate(times[3], "at") == 3
    expected = pytest.approx(list(times[10:])) if kind == "tenths" else list(times[10:])
    assert list(line.future(2)) == expected


def test_text_is_ordered_by_meaning_and_comes_back_as_given():
    assert list(timeline(["10", "2", "1"]).labels) == ["1", "2", "10"]
    assert list(timeline(["Mar", "Apr", "May"]).labels) == ["Mar", "Apr", "May"]
    line = timeline(["2024-01-04", "2024-01-01", "2024-01-02"])
    assert list(line.labels) == ["2024-01-01", "2024-01-02", "2024-01-04"]
    assert_array_equal(line.periods(), [0, 1, 3])


@pytest.mark.parametrize(
    ("times", "message"),
    [(["03/04/2025", "02/04/2025"], "dayfirst"), (["2024-01-01", "soon"], "'soon'.*not a date")],
)
def test_unreadable_dates_are_refused(times, message):
    with pytest.raises(pdqc.DataError, match=message):
        timeline(times)


def test_duplicate_times_are_refused_only_for_serial_models():
    line = timeline([1, 2, 2, 3])
    assert_array_equal(line.elapsed()[0], [0, 1, 1, 2])
    with pytest.raises(pdqc.DataError, match="duplicate time 2"):
        line.periods()


def test_uneven_times():
    line = timeline(pd.Timestamp("2024") + pd.to_timedelta([0, 1.5, 4, 10.3], unit="D"))
    assert line.elapsed()[0] == pytest.approx([0, 1.5, 4, 10.3])
    assert line.elapsed()[1] == "day"
    with pytest.warns(pdqc.DataWarning, match="not evenly spaced"):
        assert_array_equal(line.periods(), range(4))


def test_a_logger_that_runs_seconds_late_is_regular():
    times = pd.Timestamp("2024") + pd.to_timedelta([0, 602, 1199, 2403, 3001], unit="s")
    assert_array_equal(timeline(times).periods(), [0, 1, 2, 4, 5])


def test_an_unordered_date_index_warns_and_keeps_the_row_order():
    series = pd.Series(0.0, REGULAR["days"][[0, 2, 1]])
    with pytest.warns(pdqc.DataWarning, match="out of order at 2024-02-26"):
        assert_array_equal(Timeline(Table(series)).rows, [0, 1, 2])


def test_row_numbers_left_by_a_filter_are_not_gaps_but_a_dropped_row_is():
    series = pd.Series(np.zeros(20))
    assert_array_equal(Timeline(Table(series.iloc[[0, 1, 4, 6, 7, 12]])).periods(), range(6))
    assert Timeline(Table(series.drop(5))).periods()[-1] == 19


@pytest.mark.parametrize("label", [1989, 2002, "soon"])
def test_a_label_outside_the_data_is_an_error(label):
    with pytest.raises(pdqc.DataError, match="from 1990 to 2001"):
        timeline(REGULAR["years"]).locate(label, "at")
