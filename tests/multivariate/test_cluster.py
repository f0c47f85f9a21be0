from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster import hierarchy

import pdqc
from tests import reference
from tests.multivariate.samples import two_factors

# The weights of d_ki, d_kj, d_ij and |d_ki - d_kj|, from the sizes of i, j and k.
UPDATES = {
    "nearest": lambda i, j, k: (0.5, 0.5, 0, -0.5),
    "furthest": lambda i, j, k: (0.5, 0.5, 0, 0.5),
    "average": lambda i, j, k: (i / (i + j), j / (i + j), 0, 0),
    "centroid": lambda i, j, k: (i / (i + j), j / (i + j), -i * j / (i + j) ** 2, 0),
    "median": lambda i, j, k: (0.5, 0.5, -0.25, 0),
    "ward": lambda i, j, k: np.array([k + i, k + j, -k, 0]) / (i + j + k),
}


def lance_williams(points, update, power=1):
    n = len(points)
    sizes, merges = dict.fromkeys(range(n), 1), []
    d = {(i, j): np.linalg.norm(points[i] - points[j]) ** power for i, j in combinations(sizes, 2)}
    for new in range(n, 2 * n - 1):
        i, j = min(combinations(sizes, 2), key=d.get)
        ni, nj = sizes.pop(i), sizes.pop(j)
        for k, nk in sizes.items():
            ki, kj = d[min(k, i), max(k, i)], d[min(k, j), max(k, j)]
            d[k, new] = np.dot(update(ni, nj, nk), [ki, kj, d[i, j], abs(ki - kj)])
        sizes[new] = ni + nj
        merges.append([i, j, d[i, j] ** (1 / power), ni + nj])
    return merges


@pytest.mark.parametrize("method", UPDATES)
def test_each_method_follows_its_recurrence(method):
    data = two_factors(25)
    power = 2 if method in ("centroid", "median", "ward") else 1
    expected = lance_williams(
        ((data - data.mean()) / data.std()).to_numpy(), UPDATES[method], power
    )
    assert_allclose(data.qc.cluster(method=method).linkage, expected)


@given(st.integers(2, 25), st.floats(-1, 0.9), st.integers(0, 1000))
def test_flexible_beta_follows_its_recurrence(n, beta, seed):
    data = two_factors(n, seed)
    expected = lance_williams(data.to_numpy(), lambda *_: ((1 - beta) / 2, (1 - beta) / 2, beta, 0))
    assert_allclose(
        data.qc.cluster(method="flexible", beta=beta, standardize=False).linkage, expected
    )


@reference.cases("models", "flexible_beta_clustering")
def test_flexible_beta_agrees_with_r(case):
    settings, expected = case["settings"], case["expected"]
    data = reference.data(case)
    result = data.qc.cluster(settings["variables"], method="flexible", beta=settings["beta"])
    assert_allclose(result.linkage[:, 2], expected["heights"], rtol=1e-11)
    merge = np.array(expected["merge"])
    assert_array_equal(result.linkage[:, :2], np.sort(np.where(merge < 0, -merge, merge + 50) - 1))
    for k in (3, 5):
        assert result.labels(k).tolist() == expected[f"clusters_{k}"]


@pytest.mark.parametrize("metric", ["cityblock", "sqeuclidean"])
def test_a_beta_of_zero_is_the_weighted_average(metric):
    data = two_factors(300)
    result = data.qc.cluster(method="flexible", beta=0, metric=metric, standardize=False)
    assert_allclose(result.linkage, hierarchy.linkage(data, "weighted", metric))


@pytest.mark.parametrize("method", ["flexible", "centroid", "single"])
def test_ties_and_inversions_still_give_k_clusters(method):
    data = pd.DataFrame(np.random.default_rng(0).integers(0, 3, (40, 3)))
    result = data.qc.cluster(method=method)
    assert hierarchy.is_valid_linkage(result.linkage)
    assert [result.labels(k).nunique() for k in range(1, 41)] == list(range(1, 41))


def test_labels_and_centroids_describe_the_callers_rows():
    sizes = pd.Series([1, 30, 2, np.nan, 31, 60, 3], list("abcdefg"), name="size")
    result = sizes.qc.cluster(method="average")
    assert result.labels(3).to_dict() == {"a": 1, "b": 2, "c": 1, "e": 2, "f": 3, "g": 1}
    assert_allclose(result.centroids(3)["size"], [2, 30.5, 60])
    assert "leaves 3 clusters, of 3, 2 and 1 rows" in result.summary().conclusion
    assert result.to_frame().loc[1, "size"] == 6


def test_the_dendrogram_has_scipys_brackets():
    result = two_factors(12).qc.cluster()
    drawn = hierarchy.dendrogram(result.linkage, no_plot=True)
    expected = np.stack([(np.array(drawn["icoord"]) - 5) / 10, drawn["dcoord"]], axis=2)
    segments = np.array(result.plot(k=3).collections[0].get_segments())
    assert_allclose(segments, expected[np.argsort(expected[:, 1, 1])])


def test_a_chain_too_deep_for_recursion_is_drawn():
    result = pd.Series(np.arange(1500.0) ** 2).qc.cluster(method="single")
    assert len(result.plot().collections[0].get_segments()) == 1499


def test_the_limit_is_stated():
    with pytest.raises(pdqc.DataError, match="limit is 20,000"):
        pd.Series(np.arange(20_001)).qc.cluster()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beta": -0.3}, "belongs to method='flexible'"),
        ({"method": "flexible", "beta": 1}, "below 1"),
        ({"metric": "cityblock"}, "needs metric='euclidean'"),
        ({"method": "wards"}, "Did you mean 'ward'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        two_factors(10).qc.cluster(**options)
