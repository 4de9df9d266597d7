"""Latent Gaussian models: a sum of normal terms that is seen through independent observations.

A `LatentGaussianModel` is made of terms and a likelihood, and gives the steps that sample them. The sampler is in
`zoo.latent.sampler`. For this class of models see Rue and Held (2005), "Gaussian Markov random fields".
"""

from zoo.latent.effects import ExchangeableEffects, FixedEffects, ObservationNoise, RandomEffect
from zoo.latent.hyperparameters import Correlation, Dependence, Hyperparameter, Precision, StandardDeviation, Variance
from zoo.latent.likelihoods import (
    BinomialLikelihood,
    Likelihood,
    NegativeBinomialLikelihood,
    NormalLikelihood,
    PoissonLikelihood,
)
from zoo.latent.model import LatentGaussianModel
from zoo.latent.series import AR1Series, RandomWalk
from zoo.latent.structures import AR1Structure, IIDStructure, LerouxStructure, StructureMatrix
from zoo.latent.terms import Term
from zoo.latent.trends import DampedTrend, SeasonalCycle

__all__ = [
    "AR1Series",
    "AR1Structure",
    "BinomialLikelihood",
    "Correlation",
    "DampedTrend",
    "Dependence",
    "ExchangeableEffects",
    "FixedEffects",
    "Hyperparameter",
    "IIDStructure",
    "LatentGaussianModel",
    "LerouxStructure",
    "Likelihood",
    "NegativeBinomialLikelihood",
    "NormalLikelihood",
    "ObservationNoise",
    "PoissonLikelihood",
    "Precision",
    "RandomEffect",
    "RandomWalk",
    "SeasonalCycle",
    "StandardDeviation",
    "StructureMatrix",
    "Term",
    "Variance",
]
