"""Dask gives what pandas gives, for streams that span partitions."""

import sys

import numpy as np
import pandas as pd
import pytest

import pdqc
from tests.charts import kinds

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")
pytest.importorskip("pdqc.dask")

STREAMS = {"by": "sensor", "time": "t"}


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def fleet(sensors=7, length=40, shuffled=True):
    """Simulated sensors that all step up at t = 30."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {
            "t": np.repeat(np.arange(length), sensors),
            "sensor": np.tile([f"s{i}" for i in range(sensors)], length),
        }
    )
    rows["z"] = rng.normal(size=len(rows))
    rows["x"] = rng.normal(size=len(rows)) + 3 * (rows["t"] >= 30)
    return rows.sample(frac=1, random_state=1).reset_index(drop=True) if shuffled else rows


def assert_same(lazy, expected, extra=()):
    """Compare with a pandas table, whose index the lazy one has as its first columns."""
    assert isinstance(lazy, dd.DataFrame)
    if expected.columns.nlevels > 1:
        expected = expected.set_axis([".".join(filter(None, name)) for name in expected], axis=1)
    found, levels = lazy.compute(), expected.index.nlevels
    assert list(found.columns) == list(lazy.columns)
    assert set(found.columns[levels:]) == {*expected.columns, *extra}
    found = found.astype({"sensor": object}).set_index(list(found.columns[:levels]))
    assert len(found) == len(expected) > 0
    found = found.loc[expected.index.tolist(), list(expected.columns)]
    pd.testing.assert_frame_equal(
        found.reset_index(drop=True),
        expected.reset_index(drop=True),
        check_column_type=False,
        rtol=1e-12,
    )


def test_a_real_cluster_equals_pandas(tmp_path):
    rows = fleet()
    rows.loc[rows["sensor"] == "s3", "z"] = 1.0
    lazy = dd.from_pandas(rows, npartitions=4)
    spans = lazy.map_partitions(lambda part: part[["sensor"]].drop_duplicates()).compute()
    assert spans["sensor"].value_counts().min() == 4
    chart = {"baseline": slice(0, 29), **STREAMS}
    limits = rows[rows["t"] < 30].qc.cusum_chart("x", **STREAMS)
    limits.save(tmp_path / "limits.json")
    with (
        dask.config.set({"temporary-directory": str(tmp_path)}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        workers = client.nthreads()
        assert len(workers) == 2
        assert all("//127.0.0.1:" in one for one in [cluster.scheduler_address, *workers])
        assert dask.base.get_scheduler() == client.get

        found, expected = (
            lazy.qc.ewma_chart("x", **chart).persist(),
            rows.qc.ewma_chart("x", **chart),
        )
        assert_same(found.params, expected.params)
        assert_same(found.signals, expected.signals)
        assert_same(
            lazy[lazy["t"] >= 30].qc.apply(tmp_path / "limits.json").signals,
            limits.apply(rows[rows["t"] >= 30]).signals,
        )
        event = {"at": 30, "order": (0, 0, 0), **STREAMS}
        assert_same(
            lazy.qc.intervention("x", **event).params, rows.qc.intervention("x", **event).params
        )
        with pytest.warns(pdqc.GroupWarning, match="no variation"):
            study = lazy.qc.capability("z", usl=4, **STREAMS).params.compute()
            client.run(int)  # a round trip, behind which the workers' warning has arrived
        with pytest.warns(pdqc.GroupWarning):
            expected = rows.qc.capability("z", usl=4, **STREAMS).params
        assert_same(dd.from_pandas(study.reset_index(drop=True)), expected)


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_every_chart_equals_pandas(kind):
    streams = [kinds.simulated(seed, lots=18).assign(sensor=f"s{seed}") for seed in range(2)]
    rows = pd.concat(streams).sample(frac=1, random_state=0).reset_index(drop=True)
    rows.loc[rows["lot"] == 17, ["x", "y", "bad", "wait"]] *= [5, 9, 0, 99]  # so that all signal
    options = {"by": "sensor", "time": "when", "baseline": "early"}
    found = kinds.run(kind, dd.from_pandas(rows.assign(unused=0), npartitions=2), **options)
    found = found.persist()
    expected = kinds.run(kind, rows, **options)
    assert_same(found.params, expected.params)
    assert_same(found.signals, expected.signals)
    assert "unused" not in found._data.columns


def test_parameters_of_several_variables_have_single_names():
    rows = fleet(sensors=2)
    found = dd.from_pandas(rows, npartitions=2).qc.t2_chart(["x", "z"], **STREAMS).conf_int()
    expected = rows.qc.t2_chart(["x", "z"], **STREAMS).conf_int().loc["s1", "sigma", "z"]
    found = found.compute().set_index(["sensor", "parameter"]).loc[("s1", "sigma.z")]
    assert found.tolist() == pytest.approx(expected.tolist(), rel=1e-12)


@pytest.mark.parametrize("dtype", ["category", "string", object])
def test_rows_without_a_stream_or_a_time_are_counted(dtype):
    rows = fleet(sensors=2).astype({"sensor": dtype})
    rows.loc[5, "sensor"] = None
    found = dd.from_pandas(rows, npartitions=4).qc.ewma_chart("x", **STREAMS)
    with pytest.warns(pdqc.DataWarning, match="Left out 1 row without"):
        assert_same(found.params, rows.qc.ewma_chart("x", **STREAMS).params)


def test_every_table_with_stages_and_two_keys():
    rows = fleet().assign(site=lambda d: d["sensor"] < "s3", era=lambda d: d["t"] // 20)
    options = {"by": ["site", "sensor"], "time": "t", "stage": "era"}
    found = dd.from_pandas(rows, npartitions=3).qc.individuals_chart("x", **options).persist()
    expected = rows.qc.individuals_chart("x", **options)
    assert_same(found.params, expected.params)
    assert_same(found.dispersion_signals, expected.dispersion.signals)
    assert_same(found.to_frame(), expected.to_frame())
    assert_same(found.conf_int(0.1), expected.conf_int(0.1))
    assert found.failures.compute().empty


@pytest.mark.filterwarnings("ignore::pdqc.ConvergenceWarning")
def test_streams_may_choose_different_orders():
    rows = fleet(sensors=5)
    rows.loc[rows["sensor"] == "s4", "z"] = np.sin(rows["t"] / 3) + rows["z"] / 5
    expected = rows.qc.arima_chart("z", **STREAMS).params
    every = [f"{part}.L{lag}" for part in ("ar", "ma") for lag in (1, 2, 3)]
    assert (expected != 0).sum(axis=1).nunique() > 1
    found = dd.from_pandas(rows, npartitions=2).qc.arima_chart("z", **STREAMS)
    assert_same(found.params, expected, every)


def test_rows_with_equal_times_keep_their_order():
    rows = fleet().assign(t=lambda d: d["t"] // 8)
    found = dd.from_pandas(rows, npartitions=5).qc.individuals_chart("x", **STREAMS)
    assert_same(found.params, rows.qc.individuals_chart("x", **STREAMS).params)


def test_time_may_be_the_index_and_the_first_partition_may_be_too_short():
    rows = fleet(sensors=3, shuffled=False).set_index("t")
    event = {"at": 30, "order": (0, 0, 0), **STREAMS}
    found = dd.from_pandas(rows, npartitions=4).qc.intervention("x", **event)
    assert_same(found.params, rows.qc.intervention("x", **event).params)
    with pytest.raises(AttributeError, match="no signals"):
        _ = found.signals


def test_a_partition_of_bad_streams_and_empty_partitions_spoil_nothing():
    rows = fleet(sensors=3)
    rows.loc[rows["sensor"] != "s2", "x"] = 5.0
    found = dd.from_pandas(rows, npartitions=12).qc.individuals_chart("x", **STREAMS)
    with pytest.warns(pdqc.GroupWarning, match="no variation"):
        found = found.persist()
    with pytest.warns(pdqc.GroupWarning):
        expected = rows.qc.individuals_chart("x", **STREAMS)
    assert_same(found.params, expected.params)
    assert_same(found.failures, expected.failures.to_frame())


def test_limits_carry_their_memory_and_list_unknown_streams():
    rows = fleet()
    old, new = rows[(rows["t"] < 33) & (rows["sensor"] != "s0")], rows[rows["t"] >= 33]
    limits = old.qc.ewma_chart("x", baseline=slice(0, 29), **STREAMS)
    for restart in (False, True):
        with pytest.warns(pdqc.GroupWarning, match="no limits"):
            found = dd.from_pandas(new, npartitions=3).qc.apply(limits, restart=restart).persist()
        with pytest.warns(pdqc.GroupWarning):
            expected = limits.apply(new, restart=restart)
        assert_same(found.signals, expected.signals)
        assert_same(found.params, limits.params)
        assert found.failures.compute()["sensor"].tolist() == ["s0"]


def test_only_the_first_partition_is_read_before_compute():
    read, rows = [], fleet(shuffled=False)

    def part(number):
        read.append(number)
        return rows.iloc[70 * number : 70 * (number + 1)]

    result = dd.from_map(part, range(4), meta=rows.iloc[:0]).qc.ewma_chart("x", **STREAMS)
    assert read == []
    signals = result.signals
    assert read == [0]
    signals.compute()
    assert set(read) == {0, 1, 2, 3}


def test_a_bad_value_is_named_by_its_stream_and_time():
    rows = fleet(shuffled=False)
    rows.loc[(rows["sensor"] == "s5") & (rows["t"] == 17), "x"] = np.inf
    with pytest.raises(pdqc.DataError, match=r"'x' has inf at row .*s5.*17"):
        dd.from_pandas(rows, npartitions=3).qc.ewma_chart("x", **STREAMS).params.compute()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "sensor"}, "time="),
        ({"time": "t"}, "by="),
        ({"by": "senser", "time": "t"}, "Did you mean 'sensor'"),
        ({"baseline": [True, False], **STREAMS}, "Assign it to a column"),
        ({"smoothing": 7, **STREAMS}, "smoothing"),
    ],
)
def test_bad_options_are_refused_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        dd.from_pandas(fleet(), npartitions=2).qc.ewma_chart("x", **options)


def test_limits_need_streams_and_other_analyses_are_not_offered():
    lazy = dd.from_pandas(fleet(), npartitions=2)
    with pytest.raises(ValueError, match="Fit the chart with time="):
        lazy.qc.apply(fleet().qc.ewma_chart("x", by="sensor"))
    with pytest.raises(AttributeError, match="not 'pca'"):
        _ = lazy.qc.pca
    assert {"xbar_chart", "capability", "apply"} <= set(dir(lazy.qc))


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.dataframe", None)
    monkeypatch.delitem(sys.modules, "pdqc.dask")
    with pytest.raises(ImportError, match=r"pip install .*\[dask\]"):
        __import__("pdqc.dask")
