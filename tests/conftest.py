import os
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")
plt.switch_backend("agg")
# The workers of `pytest -n` inherit these. They already fill the cores, and BLAS threads spin.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")


@pytest.fixture(scope="session")
def data_file():
    """Return a function from a name under XST_TEST_DATA to its path."""
    root = os.environ.get("XST_TEST_DATA")
    if not root:
        pytest.skip("XST_TEST_DATA does not name the folder of real files")

    def find(name):
        path = Path(root) / name
        assert path.exists(), f"XST_TEST_DATA is set, but {name} is not in it"
        return path

    return find


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
