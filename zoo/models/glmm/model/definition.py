"""The `pm.Model` of a formula.

For row i, with standardised covariates x and a value from each other term of the formula:

    eta_i = x_i' beta + offset_i + (the grouped, smooth, temporal and spatial effects in row i)

    gaussian             y_i ~ Normal(eta_i, sigma)
    binomial             y_i ~ Binomial(trials_i, logistic(eta_i))
    poisson              y_i ~ Poisson(exp(eta_i))
    negative-binomial    y_i has the mean mu = exp(eta_i), and the variance mu + mu^2 / dispersion

Each term is a normal vector given a few hyperparameters, and declares those variables itself: see its class in
`zoo.latent`. The hyperparameters are then gathered, in the user's units, in `sd`, `corr`, `rho` and so on.
"""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from zoo.latent import GroupEffects
from zoo.models.glmm.data.layouts import GroupedLayout
from zoo.models.glmm.model.terms import DIMS, OBSERVED, MixedTerms, Part


def define_model(model: pm.Model, terms: MixedTerms) -> None:
    """Declare the random variables, and then the quantities that are reported."""
    with model:
        eta = terms.fixed.define(0.0)
        for part in terms.parts:
            eta = part.term.define(eta)
        terms.latent.likelihood.define(OBSERVED, eta, dims="row")

        coefficients = terms.prior_mean + model["beta_std"]
        pm.Deterministic("beta", pm.math.dot(terms.data.design.to_user_units, coefficients), dims="covariate")
        if "overdispersion" in model.named_vars:
            pm.Deterministic("dispersion", model["overdispersion"] ** -2)

        gathered: dict[str, dict[str, Any]] = {name: {} for name in DIMS}
        for part in terms.parts:
            for name, by_label in _hyperparameters(model, part).items():
                gathered[name] |= by_label
        for name, by_label in gathered.items():
            if by_label:
                model.add_coord(DIMS[name], list(by_label))
                pm.Deterministic(name, pt.stack(list(by_label.values())), dims=DIMS[name])


def _hyperparameters(model: pm.Model, part: Part) -> dict[str, dict[str, Any]]:
    """Return a term's hyperparameters, by the name of their kind and then by their labels."""
    layout = part.layout
    if isinstance(layout, GroupedLayout) and layout.pairs:
        return _correlated_effects(model, part, layout)

    sds = [model[scale.name] for scale in part.term.scales]
    by_kind = {"sd": dict(zip(layout.sd_labels, sds, strict=True))}
    for name in ("rho", "partial", "lam", "phi"):
        if f"{part.name}_{name}" in model.named_vars:
            by_kind[name] = {layout.term.label: model[f"{part.name}_{name}"]}
    return by_kind


def _correlated_effects(model: pm.Model, part: Part, layout: GroupedLayout) -> dict[str, dict[str, Any]]:
    """Undo the centring of the slopes' columns, in the effects and in their SDs and correlations."""
    assert isinstance(part.term, GroupEffects)
    if layout.is_centred:
        pm.Deterministic(part.name, pm.math.dot(model[part.term.name], layout.to_user_units.T), dims=part.dims)

    root = pm.math.dot(layout.to_user_units, part.term.covariance_root(model))
    covariance = pm.math.dot(root, root.T)
    sds = [pm.math.sqrt(covariance[j, j]) for j in range(len(layout.sd_labels))]
    return {
        "sd": dict(zip(layout.sd_labels, sds, strict=True)),
        "corr": {label: covariance[i, j] / (sds[i] * sds[j]) for label, (i, j) in layout.pairs.items()},
    }
