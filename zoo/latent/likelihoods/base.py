"""The contract that every likelihood meets."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from zoo.latent.arguments import Dims
from zoo.latent.hyperparameters import Hyperparameter
from zoo.latent.observations import Observations
from zoo.numerics.jit import Array
from zoo.steps.base import Values


class Likelihood(ABC):
    """Observations that are independent given their linear predictors.

    The methods that take a `predictor` and `draws` work on many draws at once. `predictor` is a (draw, row) array that
    leaves out the likelihood's own offset, and `draws` holds a (draw,) array for each of the `hyperparameters`. Their
    results have the shape of `predictor`.

    Attributes
    ----------
    value, offset : (row,) array
        The observations, and what is added to their predictors.
    """

    value: Array
    offset: Array

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The likelihood's own parameters."""
        return []

    @abstractmethod
    def define(self, name: str, predictor: Any, dims: Dims) -> Any:
        """Add the observed variable and any hyperparameter to the current PyMC model, and return the variable."""

    @abstractmethod
    def take(self, rows: Array | slice) -> Self:
        """Return the likelihood of some of the rows."""

    @abstractmethod
    def mean(self, predictor: Array, draws: Values) -> Array:
        """Return the expected value of each observation."""

    @abstractmethod
    def variance(self, predictor: Array, draws: Values) -> Array:
        """Return the variance of each observation."""

    @abstractmethod
    def logp(self, predictor: Array, draws: Values) -> Array:
        """Return the normalised log density of each observation. A suppressed count has that of its whole range."""

    @abstractmethod
    def cdf(self, value: Array, predictor: Array, draws: Values) -> Array:
        """Return the probability that each observation is at most `value`."""

    @abstractmethod
    def derivatives(self, predictor: Array, draws: Values) -> tuple[Array, Array]:
        """Return the gradient of `logp` in the predictor, and minus its second derivative."""

    @abstractmethod
    def draw(self, predictor: Array, draws: Values, rng: np.random.Generator) -> Array:
        """Return new observations, of which none is suppressed."""

    @property
    @abstractmethod
    def observations(self) -> Observations:
        """The data for compiled code, which share the memory of `value` and `offset`."""

    @abstractmethod
    def initial_predictor(self) -> Array:
        """Return a first guess at each row's linear predictor."""

    @abstractmethod
    def gaussian_approximation(self, mean: Array, variance: Array, precision: float) -> tuple[Array, Array]:
        """Approximate each row's likelihood by that of a normal pseudo-observation of the row's predictor.

        Parameters
        ----------
        mean, variance : (row,) array
            Where the predictors lie, which is where the approximation should be good.
        precision : float
            The precision that the likelihood's own scale stands for, if the likelihood has a scale.

        Returns
        -------
        value, precision : (row,) array
        """
