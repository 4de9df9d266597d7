"""Latent Gaussian models: a sum of normal terms that is seen through independent observations.

A `LatentGaussianModel` is made of terms and a likelihood, and gives the steps that sample them. The sampler is in
`zoo.latent.sampler`. For this class of models see Rue and Held (2005), "Gaussian Markov random fields".
"""

from zoo.latent.areas import BYM2Effect, LerouxEffect
from zoo.latent.effects import ExchangeableEffects, FixedEffects, ObservationNoise, RandomEffect
from zoo.latent.groups import GroupEffects
from zoo.latent.hyperparameters import Correlation, Dependence, Hyperparameter, Precision, StandardDeviation, Variance
from zoo.latent.likelihoods import (
    BinomialLikelihood,
    Likelihood,
    NegativeBinomialLikelihood,
    NormalLikelihood,
    PoissonLikelihood,
)
from zoo.latent.model import LatentGaussianModel
from zoo.latent.series import AnchoredWalk, AR1Effect, AR1Series
from zoo.latent.splines import Spline
from zoo.latent.step import LatentGaussianStep
from zoo.latent.structures import AR1Structure, IIDStructure, LerouxStructure, StructureMatrix
from zoo.latent.terms import Term
from zoo.latent.trends import DampedTrend, SeasonalCycle
from zoo.latent.walks import RandomWalk

__all__ = [
    "AR1Effect",
    "AR1Series",
    "AR1Structure",
    "AnchoredWalk",
    "BYM2Effect",
    "BinomialLikelihood",
    "Correlation",
    "DampedTrend",
    "Dependence",
    "ExchangeableEffects",
    "FixedEffects",
    "GroupEffects",
    "Hyperparameter",
    "IIDStructure",
    "LatentGaussianModel",
    "LatentGaussianStep",
    "LerouxEffect",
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
    "Spline",
    "StandardDeviation",
    "StructureMatrix",
    "Term",
    "Variance",
]
