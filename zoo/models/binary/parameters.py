"""The parameters that the samplers work with, and how they map to the free variables of the `pm.Model`.

The samplers use the centred parameters of the model's equations. Under the default prior the `pm.Model` declares
non-centred variables, which suit NUTS (see `zoo.models.binary.model.definition`):

    beta_whole          beta, with the mixture's mean added to the intercept
    relative_mean       each component's mean, over the overall SD
    relative_variance   each component's variance, over the square of the overall SD
    unit_score          each level, standardised by the mixture's mean and SD
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from zoo.models.binary.spec import NO_SCALE
from zoo.models.spec import Priors
from zoo.numerics.jit import Array
from zoo.steps.base import Values


class Hyperparameters(NamedTuple):
    """The settings of the priors, which `zoo.models.binary.spec` describes."""

    beta_variance: float  # The diagonal of the paper's Sigma.
    mean_variance: float  # The paper's theta, when the overall SD is 1.
    variance_shape: float  # nu
    variance_scale: float  # The paper's tau, when the overall SD is 1.
    concentration: float  # alpha
    sd_scale: float  # The scale of the overall SD's half-normal prior, or 0 if the overall SD is fixed at 1.

    @classmethod
    def from_priors(cls, priors: Priors) -> Self:
        settings = {name: priors[name] for name in cls._fields}
        if settings["sd_scale"] == NO_SCALE:
            settings["sd_scale"] = 0.0
        return cls(**settings)


class Parameters(NamedTuple):
    """The centred parameters. Each may have a leading axis of draws."""

    beta: Array  # (coefficient,), for the standardised covariates
    weight: Array  # (component,)
    mean: Array  # (component,)
    variance: Array  # (component,)
    overall_sd: Array  # (1,)
    level: Array  # (cluster,): each cluster's random intercept, which is the paper's -u


def mixture_moments(weight: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """Return a mixture's mean and SD. The components lie along the last axis, which is kept with length one."""
    centre = (weight * mean).sum(axis=-1, keepdims=True)
    total_variance = (weight * (variance + (mean - centre) ** 2)).sum(axis=-1, keepdims=True)
    return centre, np.sqrt(total_variance)


@dataclass(frozen=True)
class Parametrisation:
    """The map between `Parameters` and the free variables of one `pm.Model`.

    Attributes
    ----------
    scaled : bool
        Whether the prior has an overall SD, so that the free variables are non-centred.
    n_components : int
    effect_name : str
        The name of the variable that holds the levels less their mean.
    """

    scaled: bool
    n_components: int
    effect_name: str

    @property
    def beta_variable(self) -> str:
        return "beta_whole" if self.scaled else "beta_std"

    @property
    def mean_variable(self) -> str:
        return "relative_mean" if self.scaled else "component_mean"

    @property
    def level_variable(self) -> str:
        return "unit_score" if self.scaled else self.effect_name

    @property
    def mixture_variables(self) -> list[str]:
        """The free variables, other than `level_variable`, that change when the mixture does."""
        weight = ["component_weight"] if self.n_components > 1 else []
        if self.scaled:
            return ["relative_mean", "relative_variance", *weight, "overall_sd", "beta_whole"]
        return ["component_mean", "component_variance", *weight]

    def to_parameters(self, values: Values) -> Parameters:
        """Return the parameters at a point of the `pm.Model`, in new arrays."""
        beta = np.array(values[self.beta_variable], dtype=float)
        weight = np.array(values.get("component_weight", 1.0), dtype=float, ndmin=1)
        overall_sd = np.array(values.get("overall_sd", 1.0), dtype=float, ndmin=1)
        mean = overall_sd * values[self.mean_variable]
        centre = weight @ mean

        if self.scaled:
            variance = overall_sd**2 * values["relative_variance"]
            _, sd = mixture_moments(weight, mean, variance)
            effect = sd * values["unit_score"]
            beta[0] -= centre
        else:
            variance = np.array(values["component_variance"], dtype=float)
            effect = values[self.effect_name]
        return Parameters(beta, weight, mean, variance, overall_sd, level=effect + centre)

    def to_values(self, parameters: Parameters) -> Values:
        """Return the free variables of the `pm.Model`, for one draw of the parameters or for many."""
        beta, weight, mean, variance, overall_sd, level = parameters
        centre, sd = mixture_moments(weight, mean, variance)

        values: Values
        if self.scaled:
            beta_whole = beta.copy()
            beta_whole[..., :1] += centre
            values = {
                "beta_whole": beta_whole,
                "relative_mean": mean / overall_sd,
                "relative_variance": variance / overall_sd**2,
                "overall_sd": overall_sd[..., 0][()],
                "unit_score": (level - centre) / sd,
            }
        else:
            values = {
                "beta_std": beta,
                "component_mean": mean,
                "component_variance": variance,
                self.effect_name: level - centre,
            }

        if self.n_components > 1:
            values["component_weight"] = weight
        return values

    def log_jacobian(self, parameters: Parameters) -> float:
        """Return the log density of the free variables less the log density of the parameters."""
        if not self.scaled:
            return 0.0

        # Each mean is divided by the overall SD, each variance by its square, and each level by the mixture's SD.
        _, sd = mixture_moments(parameters.weight, parameters.mean, parameters.variance)
        return 3 * self.n_components * np.log(parameters.overall_sd[0]) + len(parameters.level) * np.log(sd[0])
