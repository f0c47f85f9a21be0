"""Simulated data for the regression tests."""

import numpy as np
import pandas as pd


def unbalanced(rows=60, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "a": rng.choice(list("ABC"), rows, p=[0.45, 0.3, 0.25]),
            "b": rng.choice(list("uv"), rows),
            "x": rng.uniform(1, 9, rows),
            "z": rng.normal(size=rows),
            "w": rng.uniform(0.5, 2, rows),
        },
        index=pd.Index([f"r{k}" for k in range(rows)]),
    )
    data["y"] = 10 + 2 * (data.a == "B") + 0.5 * data.x + rng.normal(size=rows)
    data["bad"] = (rng.random(rows) < 1 / (1 + np.exp(2 - 0.4 * data.x))).astype(int)
    return data


def nested(shared_labels=False):
    """Two suppliers with 2 and 4 batches, of uneven sizes."""
    batch = np.repeat(list("pqrstu"), [3, 2, 4, 2, 5, 2])
    data = pd.DataFrame({"supplier": np.where(batch < "r", "A", "B"), "batch": batch})
    data["y"] = np.random.default_rng(1).normal(size=len(data)) + (batch < "r")
    if shared_labels:
        data["batch"] = data["batch"].map(dict(zip("pqrstu", "ijijkl", strict=True)))
    return data
