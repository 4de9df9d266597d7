"""Latent Gaussian models: a sum of terms, seen through independent observations, and one sampler for any such sum."""

from zoo.latent.hyperparameters import Correlation, Dependence, Hyperparameter, Precision, Variance
from zoo.latent.likelihoods import BinomialLikelihood, ExactPoisson, NormalLikelihood, PoissonLikelihood
from zoo.latent.model import LatentGaussianModel
from zoo.latent.series import AR1Series, RandomWalk
from zoo.latent.structures import AR1Structure, IIDStructure, LerouxStructure
from zoo.latent.terms import ExchangeableEffects, FixedEffects, ObservationNoise, RandomEffect, StructureMatrix, Term
from zoo.latent.trends import DampedTrend, SeasonalCycle

__all__ = [
    "AR1Series",
    "AR1Structure",
    "BinomialLikelihood",
    "Correlation",
    "DampedTrend",
    "Dependence",
    "ExactPoisson",
    "ExchangeableEffects",
    "FixedEffects",
    "Hyperparameter",
    "IIDStructure",
    "LatentGaussianModel",
    "LerouxStructure",
    "NormalLikelihood",
    "ObservationNoise",
    "PoissonLikelihood",
    "Precision",
    "RandomEffect",
    "RandomWalk",
    "SeasonalCycle",
    "StructureMatrix",
    "Term",
    "Variance",
]
