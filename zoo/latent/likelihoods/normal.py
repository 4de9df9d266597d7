"""The normal likelihood."""

import copy
from typing import Any, Self

import numpy as np
import pymc as pm
from scipy import special

from zoo.latent.arguments import Dims, as_numbers, as_positive, as_scale, for_each_row
from zoo.latent.hyperparameters import Hyperparameter
from zoo.latent.likelihoods.base import Likelihood
from zoo.latent.observations import NORMAL, Observations
from zoo.numerics.jit import Array
from zoo.numerics.poisson import Counts
from zoo.steps.base import Values


class NormalLikelihood(Likelihood):
    """y ~ N(predictor + offset, sd^2 / weight).

    Parameters
    ----------
    y : (row,) array
    sd : PyMC distribution or StandardDeviation
        The prior of `sigma`, the residual SD.
    weight, offset : float or (row,) array, optional

    Examples
    --------
    >>> NormalLikelihood(reaction_time, sd=pm.HalfNormal.dist(50))
    """

    def __init__(self, y: Any, sd: Any, weight: Any = None, offset: Any = None) -> None:
        self.value = np.require(as_numbers(y, "y"), requirements=["C", "W"])
        self.scale = as_scale(sd, "sigma")
        self.weight = as_positive(for_each_row(weight, 1.0, len(self.value), "weight"), "weight")
        self.offset = for_each_row(offset, 0.0, len(self.value), "offset")

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.scale]

    def define(self, name: str, predictor: Any, dims: Dims) -> Any:
        sd = (self.scale.define_variance() / self.weight) ** 0.5
        return pm.Normal(name, predictor + self.offset.copy(), sd, observed=self.value.copy(), dims=dims)

    def take(self, rows: Array | slice) -> Self:
        taken = copy.copy(self)
        taken.value = self.value[rows]
        taken.weight = self.weight[rows]
        taken.offset = self.offset[rows]
        return taken

    def mean(self, predictor: Array, draws: Values) -> Array:
        return predictor + self.offset

    def variance(self, predictor: Array, draws: Values) -> Array:
        return np.broadcast_to(np.asarray(self.scale.variance(draws))[..., None] / self.weight, predictor.shape)

    def logp(self, predictor: Array, draws: Values) -> Array:
        variance = self.variance(predictor, draws)
        return -0.5 * ((self.value - self.mean(predictor, draws)) ** 2 / variance + np.log(2 * np.pi * variance))

    def cdf(self, value: Array, predictor: Array, draws: Values) -> Array:
        return special.ndtr((value - self.mean(predictor, draws)) / np.sqrt(self.variance(predictor, draws)))

    def derivatives(self, predictor: Array, draws: Values) -> tuple[Array, Array]:
        precision = 1 / self.variance(predictor, draws)
        return precision * (self.value - self.mean(predictor, draws)), precision

    def draw(self, predictor: Array, draws: Values, rng: np.random.Generator) -> Array:
        return rng.normal(self.mean(predictor, draws), np.sqrt(self.variance(predictor, draws)))

    @property
    def observations(self) -> Observations:
        return Observations(NORMAL, Counts.exact(self.value, self.offset), self.weight)

    def initial_predictor(self) -> Array:
        return self.value - self.offset

    def gaussian_approximation(self, mean: Array, variance: Array, precision: float) -> tuple[Array, Array]:
        return self.value - self.offset, self.weight * precision
