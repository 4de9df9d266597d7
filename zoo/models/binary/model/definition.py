"""The model of Caffo, An and Rohde (2007), "Flexible random intercept models for binary outcomes using mixtures of
normals". For a trial in cluster i with covariates x:

    P(event) = F_w(x' beta + level_i)
    level_i  ~ sum_l pi_l N(mu_l, sigma2_l)

    beta ~ N(0, Sigma)      mu_l ~ N(0, theta s^2)      sigma2_l ~ IG(nu, tau s^2)      pi ~ Dirichlet(alpha)

The inverse link F_w is the distribution function of a fixed mixture of normals. The level is the usual random
intercept, and so is the paper's -u. The paper's latent variable and both sets of labels are summed out.

The paper has s = 1, as the presets `weak` and `moderate` do. By default the overall SD, s, is half-normal, which lets
the clusters be nearly alike. That prior makes a funnel, so its free variables are non-centred.

The intercept and the mixture's mean are identified only through their sum. So the variable that is declared is the
level less the mixture's mean, `unit_effect`.

With `--slopes`, which the paper lacks, z' b_i joins the linear predictor:

    b_i = F (standardised level_i, e_i)',      e_i ~ N(0, I)

Here F holds the slopes' rows of the Cholesky factor of the covariance of level and slopes. The slopes' SDs are
half-normal, and the correlations have an LKJ prior.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf

from zoo.models.binary.data import Outcomes, Slopes
from zoo.models.binary.mixture import Mixture
from zoo.models.binary.model.population_effects import PopulationEffects
from zoo.models.binary.results import intercept_at_zero
from zoo.models.binary.spec import NO_SCALE
from zoo.models.spec import Priors

type Tensor = Any

# The intercepts' density is reported at these numbers of SDs from their mean.
DENSITY_SCORES = np.arange(-2, 2.5, 0.5)


def define_model(
    model: pm.Model,
    outcomes: Outcomes,
    link: Mixture,
    n_components: int,
    priors: Priors,
    is_binomial: bool,
    population_effects: PopulationEffects,
) -> None:
    """Add the model's coordinates and variables to an empty `pm.Model`.

    Parameters
    ----------
    model : pm.Model
    outcomes : Outcomes
    link : Mixture
        The mixture whose distribution function is F_w.
    n_components : int
    priors : dict
        The settings that `zoo.models.binary.spec` describes.
    is_binomial : bool
        Whether the rows count events in several trials.
    population_effects : PopulationEffects
        The operator that computes the marginal coefficients and the risk differences.
    """
    model.add_coords(
        {
            "covariate": outcomes.design.names,
            "component": np.arange(n_components) + 1,
            "unit": outcomes.units,
            "row": outcomes.row_labels(),
            "score": DENSITY_SCORES,
        }
    )
    slopes = outcomes.slopes
    beta_sd = np.sqrt(priors["beta_variance"])

    with model:
        if priors["sd_scale"] == NO_SCALE:
            # The paper's prior.
            beta = pm.Normal("beta_std", 0.0, beta_sd, dims="covariate")
            weight, mean, variance = _components("component", n_components, priors)
            effect = _centred_mixture(outcomes.effect_name, n_components, weight, mean, pt.sqrt(variance))
        else:
            # The same prior given an overall SD, with the components relative to that SD and the levels standardised.
            overall_sd = pm.HalfNormal("overall_sd", np.float64(priors["sd_scale"]))
            weight, relative_mean, relative_variance = _components("relative", n_components, priors)
            relative_sd = _mixture_sd(weight, relative_mean, relative_variance)
            score = _centred_mixture(
                "unit_score",
                n_components,
                weight,
                relative_mean / relative_sd,
                pt.sqrt(relative_variance) / relative_sd,
            )

            # `beta_whole` has the mixture's mean in its intercept, which the data identify.
            is_intercept = np.eye(len(outcomes.design.names))[0]
            offset = is_intercept * overall_sd * (weight * relative_mean).sum()
            beta_whole = pm.Normal("beta_whole", offset, beta_sd, dims="covariate")

            beta = pm.Deterministic("beta_std", beta_whole - offset, dims="covariate")
            mean = pm.Deterministic("component_mean", overall_sd * relative_mean, dims="component")
            variance = pm.Deterministic("component_variance", overall_sd**2 * relative_variance, dims="component")
            effect = pm.Deterministic(outcomes.effect_name, overall_sd * relative_sd * score, dims="unit")

        centre = (weight * mean).sum()
        eta = pt.dot(outcomes.distinct_x, beta)[outcomes.design_row] + centre + effect[outcomes.unit]

        if slopes:
            sd = _mixture_sd(weight, mean, variance)
            factor, slope = _random_slopes(model, slopes, priors, effect, sd)
            eta += (outcomes.slope_terms * slope[outcomes.unit]).sum(axis=1)

            _report_effects(model, outcomes, beta, centre, population_effects, weight, mean, variance, factor)
            multiple, added_variance = intercept_at_zero(slopes, factor, sd)
            _report_intercepts(n_components, weight, multiple * mean, multiple**2 * variance + added_variance)
        else:
            _report_effects(model, outcomes, beta, centre, population_effects, weight, mean, variance)
            _report_intercepts(n_components, weight, mean, variance)

        # The likelihood takes the log odds of F_w(eta), which stay accurate in both tails.
        log_odds = _link_log_odds(link, eta)
        events = outcomes.y.astype(np.int64)
        if is_binomial:
            pm.Binomial("events", outcomes.trials.astype(np.int64), logit_p=log_odds, observed=events, dims="row")
        else:
            pm.Bernoulli("events", logit_p=log_odds, observed=events, dims="row")


def _components(prefix: str, n_components: int, priors: Priors) -> tuple[Tensor, Tensor, Tensor]:
    """Declare pi, mu and sigma2, for an overall SD of 1."""
    mean = pm.Normal(f"{prefix}_mean", 0.0, np.sqrt(priors["mean_variance"]), dims="component")
    variance = pm.InverseGamma(
        f"{prefix}_variance",
        np.float64(priors["variance_shape"]),
        np.float64(priors["variance_scale"]),
        dims="component",
    )
    if n_components == 1:
        return np.ones(1), mean, variance

    weight = pm.Dirichlet("component_weight", np.full(n_components, priors["concentration"]), dims="component")
    return weight, mean, variance


def _centred_mixture(name: str, n_components: int, weight: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
    """Declare a draw from the mixture for each cluster, less the mixture's mean."""
    if n_components == 1:
        return pm.Normal(name, 0.0, sd[0], dims="unit")
    return pm.NormalMixture(name, weight, mean - (weight * mean).sum(), sd, dims="unit")


def _mixture_sd(weight: Tensor, mean: Tensor, variance: Tensor) -> Tensor:
    centre = (weight * mean).sum()
    return pt.sqrt((weight * (variance + (mean - centre) ** 2)).sum())


def _link_log_odds(link: Mixture, eta: Tensor) -> Tensor:
    log_weight = np.log(link.weight)
    sd = np.sqrt(link.variance)
    log_event = pt.logsumexp(log_weight + normal_lcdf(link.mean, sd, eta[:, None]), axis=1)
    log_non_event = pt.logsumexp(log_weight + normal_lcdf(-link.mean, sd, -eta[:, None]), axis=1)
    return log_event - log_non_event


def _random_slopes(
    model: pm.Model, slopes: Slopes, priors: Priors, effect: Tensor, sd: Tensor
) -> tuple[Tensor, Tensor]:
    """Declare and report the random slopes. Return F and each cluster's slopes, both per SD of the terms."""
    n_slopes = len(slopes.names)
    effect_names = ["Intercept", *slopes.names]
    rows, columns = np.tril_indices(n_slopes)  # Each slope has a partial correlation with every earlier effect.
    pairs = [f"{effect_names[column]}, {slopes.names[row]}" for row, column in zip(rows, columns, strict=True)]
    model.add_coords({"slope": slopes.names, "effect": effect_names, "partial": pairs})

    # These beta priors for the partial correlations make up the LKJ prior (Lewandowski, Kurowicka and Joe 2009).
    scale = pm.HalfNormal("slope_scale", np.float64(priors["slope_sd_scale"]), dims="slope")
    shape = priors["slope_lkj"] + (n_slopes - 1 - columns) / 2
    partial_correlation = 2 * pm.Beta("slope_partial", shape, shape, dims="partial") - 1
    score = pm.Normal("slope_score", dims=("unit", "slope"))

    correlation_factor = _correlation_factor(partial_correlation, n_slopes)
    factor = pm.Deterministic("slope_factor", scale[:, None] * correlation_factor, dims=("slope", "effect"))
    slope = (effect / sd)[:, None] * factor[:, 0] + pt.dot(score, factor[:, 1:].T)

    # The reported quantities are in the user's units, with the intercept where the user's terms are zero.
    intercept_loadings = sd * np.eye(n_slopes + 1)[0] + pt.dot(slopes.zero, factor)
    intercept_sd = pt.sqrt((intercept_loadings**2).sum())
    pm.Deterministic("sd_slope", scale / slopes.scale, dims="slope")
    pm.Deterministic("corr_slope", pt.dot(correlation_factor, intercept_loadings) / intercept_sd, dims="slope")
    if n_slopes > 1:
        is_slope_pair = columns > 0
        model.add_coords({"slope_pair": np.array(pairs)[is_slope_pair].tolist()})
        later = correlation_factor[rows[is_slope_pair]]
        earlier = correlation_factor[columns[is_slope_pair] - 1]
        pm.Deterministic("corr_between_slopes", (later * earlier).sum(axis=1), dims="slope_pair")
    pm.Deterministic("unit_effect", effect + pt.dot(slope, slopes.zero), dims="unit")
    pm.Deterministic("unit_slope", slope / slopes.scale, dims=("unit", "slope"))
    return factor, slope


def _correlation_factor(partial_correlation: Tensor, n_slopes: int) -> Tensor:
    """Return the slopes' rows of the Cholesky factor of the effects' correlation matrix, as (slope, effect).

    An entry is its partial correlation, or 1 on the diagonal, times sqrt(1 - r^2) for each partial correlation r to
    its left.
    """
    rows, columns = np.tril_indices(n_slopes)
    is_entry = np.zeros((len(rows), n_slopes, n_slopes + 1))
    is_to_the_right = np.zeros_like(is_entry)
    for k, (row, column) in enumerate(zip(rows, columns, strict=True)):
        is_entry[k, row, column] = 1
        is_to_the_right[k, row, column + 1 :] = 1

    entries = (partial_correlation[:, None, None] * is_entry).sum(axis=0) + np.eye(n_slopes, n_slopes + 1, 1)
    log_remainders = 0.5 * pt.log1p(-(partial_correlation**2))
    return pt.exp((log_remainders[:, None, None] * is_to_the_right).sum(axis=0)) * entries


def _report_effects(
    model: pm.Model,
    outcomes: Outcomes,
    beta: Tensor,
    centre: Tensor,
    population_effects: PopulationEffects,
    *effects_distribution: Tensor,
) -> None:
    """Declare the conditional and marginal coefficients in the user's units, and the risk differences."""
    to_user_units = outcomes.design.to_user_units
    marginal, risk_differences = population_effects(beta, *effects_distribution)
    pm.Deterministic("beta", pt.dot(to_user_units, beta) + to_user_units[:, 0] * centre, dims="covariate")
    pm.Deterministic("beta_marginal", pt.dot(to_user_units, marginal), dims="covariate")
    if population_effects.contrasts:
        model.add_coords({"contrast": [contrast.label for contrast in population_effects.contrasts]})
        pm.Deterministic("risk_difference", risk_differences, dims="contrast")


def _report_intercepts(n_components: int, weight: Tensor, mean: Tensor, variance: Tensor) -> None:
    """Declare the SD of the intercepts, and their standardised density unless it is the standard normal's."""
    sd = pm.Deterministic("sd_unit", _mixture_sd(weight, mean, variance))
    if n_components > 1:
        at = (weight * mean).sum() + DENSITY_SCORES[:, None] * sd
        densities = pt.exp(-0.5 * (at - mean) ** 2 / variance) / pt.sqrt(2 * np.pi * variance)
        pm.Deterministic("density", sd * (weight * densities).sum(axis=1), dims="score")
