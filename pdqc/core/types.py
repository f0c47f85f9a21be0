"""Type aliases shared across the package."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Data: TypeAlias = pd.DataFrame | pd.Series
Columns: TypeAlias = Hashable | list[Hashable]
Missing: TypeAlias = Literal["drop", "raise"]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
