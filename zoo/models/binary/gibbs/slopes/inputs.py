"""Building the `SlopeData`, and the first scales of the Hamiltonian move."""

from itertools import pairwise

import numpy as np

from zoo.models.binary.gibbs.inputs import SamplerInputs
from zoo.models.binary.gibbs.slopes.effects import SlopeData
from zoo.models.spec import Priors
from zoo.numerics.jit import Array

FIRST_STEP_SIZE = 0.1

# Singular values below this are rounding error, for standardised covariates.
RANK_TOLERANCE = 1e-9


def make_slope_data(inputs: SamplerInputs, mapping: Array, priors: Priors) -> SlopeData:
    """Return the data for random slopes on the terms x @ `mapping`."""
    cells = inputs.data.cells
    x = cells.distinct_x[cells.design_row]
    z = np.column_stack([np.ones(len(x)), x @ mapping])
    beta_information = (x.T * _cell_information(inputs)) @ x + np.eye(x.shape[1]) / inputs.data.hyper.beta_variance
    absorbable, absorption = _absorbable_directions(x, z, cells.starts)

    return SlopeData(
        base=inputs.data,
        z=z,
        beta_per_slope=mapping.T.copy(),
        sd_scale=priors["slope_sd_scale"],
        lkj=priors["slope_lkj"],
        beta_cholesky=np.linalg.cholesky(beta_information),
        absorbable=absorbable,
        absorption=absorption,
    )


def first_hamiltonian_scales(inputs: SamplerInputs, data: SlopeData) -> Array:
    """Return a guess at each coordinate's SD given the others, followed by the step size."""
    first_cells = inputs.data.cells.starts[:-1]
    effect_information = np.add.reduceat(_cell_information(inputs)[:, None] * data.z**2, first_cells)
    global_sd = (1 + effect_information.sum(axis=0).max()) ** -0.5
    component_sd = min(global_sd * len(first_cells) ** 0.5, 1.0) / 3
    n_slopes = len(data.beta_per_slope)
    n_partials = n_slopes * (n_slopes + 1) // 2

    # The order is that of `zoo.models.binary.gibbs.slopes.hamiltonian.Coordinates`.
    return np.r_[
        np.ones(len(data.beta_cholesky)),
        global_sd,
        np.full(2 * inputs.parametrisation.n_components, component_sd),
        np.full(n_slopes + n_partials, global_sd),
        (1 + effect_information.ravel()) ** -0.5,
        FIRST_STEP_SIZE,
    ]


def _cell_information(inputs: SamplerInputs) -> Array:
    """Share each cluster's Fisher information among its cells, by their trials."""
    starts = inputs.data.cells.starts
    trials = inputs.counts.events + inputs.counts.non_events
    per_trial = inputs.tuning.cluster_information / np.add.reduceat(trials, starts[:-1])
    return trials * np.repeat(per_trial, np.diff(starts))


def _absorbable_directions(x: Array, z: Array, starts: Array) -> tuple[Array, Array]:
    """Return `absorbable` and `absorption`, from the null space of x's residuals on z within each cluster."""
    regressions = np.array([np.linalg.lstsq(z[a:b], x[a:b], rcond=1e-10)[0] for a, b in pairwise(starts)])
    fitted = np.zeros_like(x)
    for effect in range(z.shape[1]):
        fitted += z[:, [effect]] * np.repeat(regressions[:, effect], np.diff(starts), axis=0)

    _, singular_values, directions = np.linalg.svd(np.linalg.qr(x - fitted, mode="r"))
    rank = np.count_nonzero(singular_values > RANK_TOLERANCE)
    absorbable = np.ascontiguousarray(directions[rank:])
    return absorbable, regressions @ absorbable.T
