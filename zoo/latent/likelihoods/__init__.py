"""The distribution of each row's observation, given the row's linear predictor.

The classes serve NumPy and PyMC. `zoo.latent.observations` has the same log densities for compiled code.
"""

from zoo.latent.likelihoods.base import Likelihood
from zoo.latent.likelihoods.counts import (
    BinomialLikelihood,
    CountLikelihood,
    NegativeBinomialLikelihood,
    PoissonLikelihood,
)
from zoo.latent.likelihoods.normal import NormalLikelihood

__all__ = [
    "BinomialLikelihood",
    "CountLikelihood",
    "Likelihood",
    "NegativeBinomialLikelihood",
    "NormalLikelihood",
    "PoissonLikelihood",
]
