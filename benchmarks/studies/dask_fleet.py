"""Chart a simulated fleet from Parquet on two workers of 2 GB each, at two sizes.

Usage: ``python -m benchmarks.studies.dask_fleet [--millions 10 100]``. Each file is a slice of
time with every sensor in it, so every stream spans every partition. The largest size needs about
3 GB of disk in the temporary folder, which is removed afterwards.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import pdqc.dask  # noqa: F401
from pdqc.core.progress import progress

SENSORS = 10_000
READINGS_PER_FILE = 100
CHART = {"by": "sensor", "time": "t", "baseline": slice(0, READINGS_PER_FILE - 1)}


def write_fleet(folder, millions):
    """Write a file of a million rows for each million, and return the rows of the first sensor."""
    folder.mkdir()
    first_sensor = []
    for number in progress(range(millions), "files"):
        times = np.arange(READINGS_PER_FILE, dtype=np.int32) + number * READINGS_PER_FILE
        rows = pd.DataFrame(
            {
                "sensor": np.tile(np.arange(SENSORS, dtype=np.int32), READINGS_PER_FILE),
                "t": np.repeat(times, SENSORS),
                "x": np.random.default_rng(number).normal(size=SENSORS * READINGS_PER_FILE),
            }
        )
        rows.to_parquet(folder / f"{number:04}.parquet", index=False)
        first_sensor.append(rows[rows["sensor"] == 0])
    return pd.concat(first_sensor)


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def chart_fleet(folder):
    result = dd.read_parquet(folder).qc.ewma_chart("x", **CHART).persist()
    return result.params.compute(), result.signals.compute()


def measure(scratch, millions):
    first_sensor = write_fleet(scratch / "fleet", millions)
    write_fleet(scratch / "warm-up", 2)
    with (
        dask.config.set({"temporary-directory": str(scratch)}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="2GB",
            host="127.0.0.1",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        workers = set(client.nthreads())
        chart_fleet(scratch / "warm-up")  # so that the workers' imports are not timed
        start, spent = time.perf_counter(), sum(client.run(time.process_time).values())
        params, signals = chart_fleet(scratch / "fleet")
        seconds = time.perf_counter() - start
        cpu = sum(client.run(time.process_time).values()) - spent
        peaks = client.run(peak_megabytes)
    assert set(peaks) == workers, "a worker was restarted"
    assert len(params) == SENSORS
    expected = first_sensor.qc.ewma_chart("x", **CHART).signals.reset_index()
    assert signals.loc[signals["sensor"] == 0, "t"].tolist() == expected["t"].tolist()
    return seconds, cpu, max(peaks.values()), len(signals)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=int, nargs="+", default=[10, 100])
    print("| rows | wall time | workers' CPU time | CPU time per million | peak memory | signals |")
    print("|---|---|---|---|---|---|")
    for millions in parser.parse_args().millions:
        with tempfile.TemporaryDirectory() as scratch:
            seconds, cpu, peak, signals = measure(Path(scratch), millions)
        times = f"{seconds:.1f} s | {cpu:.1f} s | {cpu / millions:.2f} s"
        print(f"| {millions} million | {times} | {peak:.0f} MB | {signals:,} |", flush=True)


if __name__ == "__main__":
    main()
