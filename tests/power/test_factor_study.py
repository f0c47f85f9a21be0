import pytest

from benchmarks.studies.manova_power_factors import effects, experiment


def test_autocorrelation_raises_only_the_raw_power():
    runs = experiment(2, reps=2000, recursion="stationary")
    raw, adjusted = (effects(runs, name)["effect"] for name in ("power", "adjusted_power"))
    assert raw["autocorrelation"] > 0 > adjusted["autocorrelation"]
    assert (adjusted[["n", "departure", "alpha"]] > 0).all() and adjusted["determinant"] < 0
    low, high = runs.groupby("autocorrelation")["power"].mean()
    assert raw["autocorrelation"] == pytest.approx(high - low)
