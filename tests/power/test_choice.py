import pickle

import numpy as np
import pytest
from scipy import linalg

import pdqc
from pdqc import power
from pdqc.power.grouping import find_sets
from tests.multivariate.samples import EYRICH

DEPARTURES = {1: 1.5, 2: 1.5, 3: 2, 4: 1.5, 5: 1.5, 6: 1, 7: 1.5}


def choose(corr=EYRICH, **options):
    defaults = {"nobs": 42, "levels": (2, 3), "departure": DEPARTURES, "reps": 4000}
    return power.choose_analysis(corr, **defaults | options)


def test_eyrichs_example():
    result = pickle.loads(pickle.dumps(choose(max_n=[6, 6, 4, 6, 6, 7, 6])))
    assert result.independent == [1] and result.sets == [[2, 7], [3, 4, 5, 6]]
    assert result.tests["statistic"].round(3).tolist() == [0.55, 4.182, 6.221, 65.811]
    frame = result.to_frame()
    assert frame["n_anova"].tolist() == [3, 3, 2, 3, 3, 3, 3]
    # Measure 3 needs only two runs alone, which is too few for a MANOVA of four measures.
    assert frame.index[frame["analysis"] == "anova"].tolist() == [1, 3]
    assert result.n == 3 and (frame["power"] >= 0.75).all()
    assert "MANOVA for 4, 5 and 6; ANOVA for 1 and 3" in result.summary().conclusion
    assert [bar.get_height() for bar in result.plot().containers[0]] == frame["n_anova"].tolist()
    kept = EYRICH.loc[4:6, 4:6]
    direct = power.manova((2, 3), power=0.75, corr=kept, departure=1, component=6, reps=4000)
    assert (direct.n, direct.power) == tuple(frame.loc[6, ["n_manova", "power"]])


def test_a_pair_that_costs_more_together_is_split():
    result = choose([[1, 0.3], [0.3, 1]], nobs=500, departure=0.1, ratio=np.inf)
    frame = result.to_frame()
    assert result.sets == [[0, 1]] and (frame["analysis"] == "anova").all()
    assert (frame["n_manova"] > frame["n_anova"]).all()


def test_serial_correlation_raises_the_sample_size_and_warns_once():
    options = {"corr": np.eye(2), "departure": 0.3}
    with pytest.warns(pdqc.AssumptionWarning, match="true size") as caught:
        serial = choose(**options, autocorrelation=0.5)
    assert len(caught) == 1 and serial.n > 2 * choose(**options).n
    assert choose(**options, autocorrelation=0.5, analysis="gls").n <= serial.n


def test_planted_sets_are_found():
    blocks = [np.full((k, k), 0.6) + 0.4 * np.eye(k) for k in (3, 1, 2, 4)]
    order = np.random.default_rng(0).permutation(10)
    found = find_sets(linalg.block_diag(*blocks)[np.ix_(order, order)], 80, 0.05)
    assert sorted(sorted(order[members]) for members in found) == [
        [0, 1, 2],
        [3],
        [4, 5],
        [6, 7, 8, 9],
    ]
    assert choose([[1]], departure=1).independent == [0]


def test_contradicted_sets_and_budgets_are_reported():
    with pytest.warns(pdqc.DataWarning, match="Independence is rejected"):
        assert choose(sets=[[2, 7], [3, 4], [5, 6]], reps=500).sets == [[2, 7], [3, 4], [5, 6]]
    with pytest.warns(pdqc.DataWarning, match="above max_n for 1"):
        choose(np.eye(2), departure=[2, 0.5], max_n=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"departure": [1, 2]}, "2 values, but there are 7"),
        ({"departure": {1: 2}}, "a value for each"),
        ({"departure": 0}, "above zero"),
        ({"nobs": 5}, "at least 8"),
        ({"sets": [[2, 7], [7, 3]]}, "listed twice"),
        ({"corr": np.eye(51), "nobs": 99}, "limit is 50"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        choose(**options)
