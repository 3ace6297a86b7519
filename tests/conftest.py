import os

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def frame():
    """120 right-censored Weibull lifetimes, with a number and a factor."""
    rng = np.random.default_rng(1)
    x, g = rng.normal(size=120), rng.choice(["a", "b", "c"], 120)
    life = np.exp(2 + 0.5 * x + 0.4 * (g == "b")) * rng.weibull(1.5, 120)
    end = rng.exponential(25, 120)
    return pd.DataFrame(
        {
            "time": np.minimum(life, end),
            "event": (life <= end).astype(int),
            "x": x,
            "g": g,
            "z": rng.uniform(1, 2, 120),
            "k": rng.integers(1, 4, 120),
        }
    )
