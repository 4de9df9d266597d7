"""The coordinates in which NUTS samples a pooled model.

The model's own coordinates have two funnels and a ridge. A coefficient's prior SD can shrink to zero under the
horseshoe, sigma2_theta can shrink to zero where the units hardly differ, and each unit's curve parameters are strongly
correlated. A non-centred form does not help, because the data fix some coefficients and most thetas precisely.

So NUTS moves each coefficient and curve parameter as a standardised distance from its conditional mean, under a
Gaussian approximation of the likelihood. This is the partially non-centred parametrisation of Papaspiliopoulos, Roberts
and Sköld (2007), "A general framework for the parametrization of hierarchical models". The approximation only chooses
the coordinates: the density is the model's own.

Each function builds a copy of the model in which the variables have the new transforms and no density. One
`pm.Potential` then gives them the model's joint density.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.graph import graph_replace
from pytensor.tensor import TensorVariable

from zoo.latent.non_centred import Rescaled
from zoo.models.richards.curve import CURVE_PARAMETERS, THETAS
from zoo.models.richards.data.series import Series
from zoo.models.richards.laplace import LinearisedCurves
from zoo.models.richards.priors import CurvePriors

UNIT_PARAMETERS = (*CURVE_PARAMETERS, "theta0")


class Estimates(NamedTuple):
    """Estimates of the thetas and their sampling variances, each as (3, unit)."""

    theta: Any
    variance: np.ndarray


class Whitened(Transform):
    """value = mean + root @ standardised, for a variable whose parameters are that mean and a triangular root."""

    name = "whitened"
    ndim_supp = 1

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, root = inputs[-2:]
        return pt.linalg.solve_triangular(root, value - mean, lower=False, b_ndim=1)

    def backward(self, value: Any, *inputs: Any) -> Any:
        mean, root = inputs[-2:]
        return mean + (root * value[..., None, :]).sum(axis=-1)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        _, root = inputs[-2:]
        return pt.log(pt.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)


class StandardisedLog(Transform):
    """log value = mean + sd * standardised, for a variable whose parameters are that mean and that SD."""

    name = "standardised_log"
    ndim_supp = 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = inputs[-2:]
        return (pt.log(value) - mean) / sd

    def backward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = inputs[-2:]
        return pt.exp(mean + sd * value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        mean, sd = inputs[-2:]
        return pt.log(sd) + mean + sd * value


def independent_for_nuts(model: pm.Model, series: Series, priors: CurvePriors, curves: LinearisedCurves) -> pm.Model:
    """Return the model with independent errors, with alpha, beta and the curves in standardised coordinates."""
    with pm.Model() as copy:
        _declare_unchanged(model, excluded=("alpha", "beta", *UNIT_PARAMETERS))
        theta_mean = _declare_regression(copy, series, priors, Estimates(curves.estimate, curves.variance))
        _declare_curves(copy, priors, curves, theta_mean)
        _add_density(copy, model)
    return copy


def drift_for_nuts(model: pm.Model, series: Series, priors: CurvePriors) -> pm.Model:
    """Return the model of --errors drift, with alpha and beta standardised by their conditionals given the thetas.

    The thetas stay centred, since the priors of this model keep sigma2_theta away from zero.
    """
    with pm.Model() as copy:
        _declare_unchanged(model, excluded=("alpha", "beta"))
        theta = pt.stack([pt.log(copy["theta1"]), pt.log(copy["theta2"]), copy["theta3"]])
        _declare_regression(copy, series, priors, Estimates(theta, np.zeros_like(priors.scale)))
        _add_density(copy, model)
    return copy


def _declare_unchanged(model: pm.Model, excluded: tuple[str, ...]) -> None:
    """Declare, without a density, the variables that keep their coordinates."""
    shapes = model.eval_rv_shapes()
    for variable in model.free_RVs:
        if variable.name not in excluded:
            shape = tuple(map(int, shapes[variable.name]))
            pm.Flat(variable.name, shape=shape, default_transform=model.rvs_to_transforms[variable])


def _declare_regression(copy: pm.Model, series: Series, priors: CurvePriors, estimates: Estimates) -> TensorVariable:
    """Declare beta and alpha, standardised by a weighted regression of the estimates. Return alpha + X beta."""
    sigma2_theta = copy["sigma2_theta"]
    weights = 1 / (sigma2_theta[:, None] + estimates.variance)
    effects = pt.zeros_like(weights)
    if series.covariates:
        prior_sd = (pt.sqrt(sigma2_theta) * copy["tau"])[:, None] * copy["lam"]
        beta = _declare_beta(series.x, estimates.theta, weights, prior_sd)
        effects = beta @ np.ascontiguousarray(series.x.T)

    precision = weights.sum(axis=1) + 1 / priors.alpha_variance
    linear = (weights * (estimates.theta - effects)).sum(axis=1) + priors.alpha_mean / priors.alpha_variance
    alpha = _standardised("alpha", linear / precision, precision**-0.5, size=len(THETAS))
    return alpha[:, None] + effects


def _declare_beta(x: np.ndarray, theta: Any, weights: TensorVariable, prior_sd: TensorVariable) -> TensorVariable:
    """Declare beta, whitened by its conditional with alpha integrated out. Each array has a row for each theta."""
    n_covariates = x.shape[1]
    weighted_mean = (weights @ x) / weights.sum(axis=1, keepdims=True)

    # In units of the prior SDs the precision is the identity plus X'WX, which stays well conditioned as an SD vanishes.
    design = (x - weighted_mean[:, None, :]) * prior_sd[:, None, :]
    weighted_design = design * weights[:, :, None]
    lower = pt.linalg.cholesky(np.eye(n_covariates) + design.mT @ weighted_design)
    inverse = pt.linalg.solve_triangular(lower, np.eye(n_covariates), lower=True, b_ndim=2)

    root = prior_sd[:, :, None] * inverse.mT
    linear = (weighted_design * theta[:, :, None]).sum(axis=1)
    mean = (root @ (inverse @ linear[:, :, None]))[:, :, 0]
    return pm.CustomDist(
        "beta",
        mean,
        root,
        logp=lambda value, *_: pt.zeros_like(value).sum(axis=-1),
        signature="(p),(p,p)->(p)",
        shape=(len(THETAS), n_covariates),
        default_transform=Whitened(),
    )


def _declare_curves(copy: pm.Model, priors: CurvePriors, curves: LinearisedCurves, theta_mean: TensorVariable) -> None:
    """Declare each unit's parameters from last to first, each standardised by its conditional given the later ones."""
    n_parameters, n_units = curves.point.shape
    ones = np.ones(n_units)
    prior_mean = pt.concatenate([theta_mean, [np.zeros(n_units), priors.baseline_mean]])[:n_parameters]
    theta_variance = copy["sigma2_theta"][:, None] * ones
    prior_variance = pt.concatenate([theta_variance, [ones, priors.baseline_variance]])[:n_parameters]

    # The Gaussian conditional of the parameters' distances from the point of linearisation
    precision = curves.gram / copy["sigma2"] + np.eye(n_parameters)[:, :, None] / prior_variance
    linear = curves.score / copy["sigma2"] + (prior_mean - curves.point) / prior_variance

    equations = _eliminate(precision, linear, n_parameters)

    distances: list[TensorVariable] = []
    for row in reversed(range(n_parameters)):
        coefficients, right_side = equations[row]
        for offset, distance in enumerate(distances, start=1):
            right_side -= coefficients[offset] * distance

        name = UNIT_PARAMETERS[row]
        point = curves.point[row]
        conditional_precision = coefficients[0]
        value = _standardised(name, point + right_side / conditional_precision, conditional_precision**-0.5, n_units)

        # The ridge of the posterior is straighter in xi than in log xi.
        distance = value / np.exp(point) - 1 if name == "xi" else value - point
        distances.insert(0, distance)


def _eliminate(
    precision: TensorVariable, linear: TensorVariable, n_parameters: int
) -> list[tuple[TensorVariable, TensorVariable]]:
    """Integrate out one parameter at a time, by Gaussian elimination in `precision @ mean = linear` for every unit.

    Returns
    -------
    list of tuple
        For each parameter, the equation of its mean given the later parameters: the (parameter, unit) coefficients,
        of which the first is that parameter's own, and the (unit,) right side.
    """
    equations = []
    for _ in range(n_parameters):
        equations.append((precision[0], linear[0]))
        multiples = precision[1:, 0] / precision[0, 0]
        linear = linear[1:] - multiples * linear[0]
        precision = precision[1:, 1:] - multiples[:, None] * precision[0, 1:]
    return equations


def _standardised(name: str, mean: TensorVariable, sd: TensorVariable, size: int) -> TensorVariable:
    """Declare a vector without a density, which NUTS moves as (value - mean) / sd. For xi, that value is its log."""
    transform = StandardisedLog() if name == "xi" else Rescaled(lambda mean, sd: (mean, sd), ndim_supp=0)
    return pm.CustomDist(
        name, mean, sd, logp=lambda value, *_: pt.zeros_like(value), shape=size, default_transform=transform
    )


def _add_density(copy: pm.Model, model: pm.Model) -> None:
    """Give the copy's variables the joint density that their namesakes have in the model."""
    plain = remove_value_transforms(model)
    replacements = {plain.rvs_to_values[variable]: copy[variable.name] for variable in plain.free_RVs}
    pm.Potential("density", graph_replace(plain.logp(), replacements))
