import numpy as np
import pytest

from curekit.bayes import _posterior


@pytest.fixture
def no_diagnostics(monkeypatch):
    """Skip R-hat and the effective sample size, which cost more than a short chain and would warn of it."""
    monkeypatch.setattr(_posterior, "mixing", lambda draws: np.full((2, draws.shape[2]), np.nan))
