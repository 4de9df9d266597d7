"""Latent Gaussian models: a sum of normal terms that is seen through independent observations.

A `LatentGaussianModel` is made of terms and a likelihood. It declares its variables in any PyMC model, where a
`LatentGaussianStep` samples them. For this class of models see Rue and Held (2005), "Gaussian Markov random fields".
"""

from zoo.latent.ar2 import AR2Effect
from zoo.latent.areas import BYM2Effect, LerouxEffect
from zoo.latent.effects import FixedEffects
from zoo.latent.groups import GroupEffects
from zoo.latent.hyperparameters import Correlation, Dependence, Precision, StandardDeviation, Variance
from zoo.latent.likelihoods import BinomialLikelihood, NegativeBinomialLikelihood, NormalLikelihood, PoissonLikelihood
from zoo.latent.model import LatentGaussianModel
from zoo.latent.series import AR1Effect
from zoo.latent.splines import Spline
from zoo.latent.step import LatentGaussianStep
from zoo.latent.trends import SeasonalCycle
from zoo.latent.walks import RandomWalk

__all__ = [
    "AR1Effect",
    "AR2Effect",
    "BYM2Effect",
    "BinomialLikelihood",
    "Correlation",
    "Dependence",
    "FixedEffects",
    "GroupEffects",
    "LatentGaussianModel",
    "LatentGaussianStep",
    "LerouxEffect",
    "NegativeBinomialLikelihood",
    "NormalLikelihood",
    "PoissonLikelihood",
    "Precision",
    "RandomWalk",
    "SeasonalCycle",
    "Spline",
    "StandardDeviation",
    "Variance",
]
