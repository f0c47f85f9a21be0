"""Fleets of streams that outgrow one machine. Importing this gives Dask DataFrames ``.qc``."""

from pdqc.core.extras import import_extra

import_extra("dask.dataframe", "dask", "pdqc.dask")

from pdqc.dask.accessor import FleetAccessor  # noqa: E402
from pdqc.dask.results import FleetResults  # noqa: E402

__all__ = ["FleetAccessor", "FleetResults"]
