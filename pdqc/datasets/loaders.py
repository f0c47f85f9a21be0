"""Functions that load the example data."""

from __future__ import annotations

from importlib import resources

import pandas as pd


def correlated_subgroups() -> pd.DataFrame:
    """Load 20 simulated subgroups of five serially correlated values.

    Alt (1977), *Economic Design of Control Charts for Correlated, Multivariate Observations*,
    simulated them for his Example 2.1, with mean 30, variance 13.41 and a correlation of 0.47
    between neighbours. The process is in control throughout.

    Returns
    -------
    DataFrame
        Columns ``sample`` and ``value``.
    """
    with resources.files("pdqc.datasets").joinpath("alt_appendix_a.csv").open() as file:
        wide = pd.read_csv(file, comment="#", index_col="sample")
    samples = wide.index.repeat(wide.shape[1])
    return pd.DataFrame({"sample": samples, "value": wide.to_numpy().ravel()})


def nile() -> pd.DataFrame:
    """Load the Nile's annual flow at Aswan, 1871 to 1970, which dropped from 1899.

    The data are real. They come from Cobb (1978) and ship with statsmodels.

    Returns
    -------
    DataFrame
        Column ``flow``, in hundreds of millions of cubic metres, indexed by ``year``.
    """
    from statsmodels.datasets import nile as source

    data = source.load_pandas().data
    return data.astype({"year": int}).set_index("year").rename(columns={"volume": "flow"})


def stack_loss() -> pd.DataFrame:
    """Load 21 days of operation of a plant that oxidises ammonia to nitric acid.

    The data are real. They come from Brownlee (1965) and ship with statsmodels.

    Returns
    -------
    DataFrame
        Columns ``stack_loss``, ``air_flow``, ``water_temp`` and ``acid_conc``, indexed by ``day``.
    """
    from statsmodels.datasets import stackloss as source

    data = source.load_pandas().data
    data.columns = ["stack_loss", "air_flow", "water_temp", "acid_conc"]
    return data.set_axis(pd.RangeIndex(1, len(data) + 1, name="day"))
