"""The fast scheme of `hiv-mixed`, which is the sampler of `zoo.latent` applied to the model's terms.

The intercept trades off with alpha and phi, and phi with delta, so drawing them in turn mixes slowly. That sampler
updates all the effects jointly with their hyperparameters (Knorr-Held and Rue 2002, "On block updating in Markov random
field models for disease mapping"). This module only describes the terms to the sampler.

A sweep has these steps, which `zoo.latent.sampler.scheme` documents:

- `parameters` updates the variances, each rho and each lam, given the effects.
- `whole` is the joint block update. It takes the place of the paper's separate draws of beta, alpha, phi and delta.
- `shared`, where the model has it, is the same update for beta and the terms that all areas share, given the others.
- `noise_scale`, with observed counts, is a non-centred update of sigma2 and the latent log rates.

Long series have one more step, `levels`, which moves each area's level between phi and delta (see `levels`).
"""

from zoo.latent import (
    BinomialLikelihood,
    Correlation,
    Dependence,
    LatentGaussianModel,
    NormalLikelihood,
    PoissonLikelihood,
)
from zoo.latent.effects import ObservationNoise, RandomEffect
from zoo.latent.sampler.rotation import LONG_SERIES
from zoo.latent.structures import AR1Structure, LerouxStructure
from zoo.models.hiv.base import AreaModel
from zoo.models.hiv.mixed.levels import AreaLevelStep
from zoo.models.hiv.mixed.spec import fitted_effects
from zoo.steps import Step

# The most areas for which the step `levels` computes the eigenvectors of the graph's Laplacian.
LARGEST_EIGENBASIS = 500


def random_effects(model: AreaModel) -> dict[str, RandomEffect]:
    """Describe the fitted ones among alpha, phi and delta, by their words in --effects.

    Before sampling, `zoo.latent` searches for the hyperparameters' posterior modes, and centres its proposal on them.
    The searches begin at the `starts`, which are chosen to find a second mode if there is one. Either phi or delta may
    be the spatially smooth effect, and where there is little trend, rho_time may lie near -1 as well as near 1.
    """
    panel = model.panel
    n_periods = panel.layout.n_periods
    spacing = panel.layout.spacing
    stationary = model.options["first_period"] == "stationary"

    alpha = RandomEffect(
        "alpha",
        (panel.time,),
        model.variance("tau2_time"),
        ("time",),
        time=AR1Structure(n_periods, _correlation("rho_time", spacing, starts=(0.9, -0.95))),
    )
    phi = RandomEffect(
        "phi",
        (panel.unit,),
        model.variance("tau2_space"),
        ("unit",),
        space=LerouxStructure(model.graph, model.dependence("lam_space", starts=(0.98, 0.2))),
        has_own_step=_has_level_step(model),
    )
    delta = RandomEffect(
        "delta",
        (panel.unit, panel.time),
        model.variance("tau2_interaction"),
        ("unit", "time"),
        space=LerouxStructure(model.graph, model.dependence("lam_interaction", starts=(0.2, 0.95))),
        time=AR1Structure(n_periods, _correlation("rho_interaction", spacing, starts=(0.96,)), stationary),
    )
    effects = {"time": alpha, "space": phi, "interaction": delta}
    return {kind: effects[kind] for kind in fitted_effects(model.options)}


def _has_level_step(model: AreaModel) -> bool:
    """Return whether the scheme has the step `levels`. Its eigenbasis would cost too much for a large map."""
    panel = model.panel
    has_both = {"space", "interaction"} <= set(fitted_effects(model.options))
    return has_both and panel.layout.n_periods >= LONG_SERIES and panel.n_units <= LARGEST_EIGENBASIS


def scheme(model: AreaModel, field: LatentGaussianModel, effects: dict[str, RandomEffect]) -> list[Step]:
    """Return the steps of one sweep."""
    steps = field.steps()
    if _has_level_step(model):
        steps.append(AreaLevelStep(effects["space"], effects["interaction"], model.graph))
    return steps


def _correlation(name: str, spacing: float, starts: tuple[float, ...]) -> Correlation | Dependence:
    """Describe a rho, which is uniform on (-1, 1), or Beta(spacing, 1) between uneven times."""
    if spacing == 1:
        return Correlation(name, starts=starts)
    return Dependence(name, spacing, 1.0, starts=(starts[0] ** (1 / spacing),))


def latent_model(model: AreaModel, effects: list[RandomEffect]) -> LatentGaussianModel:
    """Return the sum of the model's terms with its likelihood."""
    panel = model.panel
    terms = [model.regression, *model.shared_terms.terms, *effects]
    if panel.counts is None:
        normal = NormalLikelihood(panel.z, model.variance("sigma2", start=1.0), weight=1 / panel.q)
        return LatentGaussianModel(terms, normal, automatic=False)

    noise = ObservationNoise("log_rate", model.variance("sigma2", start=0.02), is_predictor=True)
    likelihood = BinomialLikelihood(panel.counts) if panel.binomial else PoissonLikelihood(panel.counts)
    return LatentGaussianModel(terms, likelihood, noise, automatic=False)
