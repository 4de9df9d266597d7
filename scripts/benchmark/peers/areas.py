"""What the peers of the two area models share."""

from typing import Any

import numpy as np
import pymc as pm

from zoo.models.hiv.model import AreaModel
from zoo.numerics.leroux import LerouxPrecision


def eigenbasis(field: LerouxPrecision) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of the graph's Laplacian. Each vector lies within one component."""
    values, vectors = np.zeros(field.n), np.zeros((field.n, field.n))
    for label in range(len(field.component_size)):
        own = np.flatnonzero(field.component == label)
        values[own], vectors[np.ix_(own, own)] = np.linalg.eigh(field.laplacian[own][:, own].toarray())
    return np.where(values > 1e-10, values, 0.0), vectors


def coefficients(model: AreaModel, sd: float) -> Any:
    """beta, in coordinates that are 0 at least squares and 1 at about `sd` from it."""
    panel = model.panel
    beta = np.linalg.lstsq(panel.x, panel.z)[0] + sd * pm.Flat("beta_raw", shape=panel.x.shape[1])
    pm.Potential("beta_prior", -0.5 * (beta**2).sum() / model.priors["beta_variance"])
    return pm.Deterministic("beta_std", beta)


def noise(model: AreaModel) -> Any:
    return pm.InverseGamma("sigma2", model.priors["sigma2_shape"], model.priors["sigma2_scale"])
