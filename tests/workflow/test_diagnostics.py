"""The summary of many quantities at once is ArviZ's."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from zoo.workflow.sampling.diagnostics import summarise


@pytest.mark.parametrize(("chains", "draws"), [(2, 10), (4, 11), (3, 37), (4, 600), (1, 50)])
def test_every_figure_is_arvizs(chains, draws):
    """With slow, alternating, tied, rare, constant and stuck quantities, and one that is not finite."""
    noise = np.random.default_rng(draws).standard_normal((chains, draws, 2))
    x = np.dstack([lfilter([1], [1, -rho], noise, axis=1) for rho in (-0.7, 0, 0.3, 0.9, 0.999)])
    x = np.dstack([x, x.round(), x > 2, 0 * x + 3, x + np.arange(chains)[:, None, None]])
    posterior = xr.Dataset(
        {"x": (("chain", "draw", "k"), x), "y": (("chain", "draw"), np.where(x[..., 0] > 0, np.nan, 1))}
    )
    with np.errstate(all="ignore"):
        expected = az.summary(posterior, round_to="none")
        expected = expected.join(az.summary(posterior, round_to="none", ci_prob=0.9)[["eti90_lb", "eti90_ub"]])
    found = summarise(xr.DataTree(posterior), ["x", "y"], 1, False)
    pd.testing.assert_frame_equal(
        found, expected, check_names=False, check_index_type=False, check_column_type=False, rtol=1e-8
    )
