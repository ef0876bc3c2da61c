import numpy as np
import pytest


@pytest.fixture(autouse=True)
def quiet_arithmetic():
    """A solve silences NumPy's warnings around the method, so its rooms expect that."""
    with np.errstate(all="ignore"):
        yield
