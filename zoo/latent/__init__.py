"""Latent Gaussian models: a sum of terms, seen through independent observations, and one sampler for any such sum."""

from zoo.latent.field import Field
from zoo.latent.observations import Binomial, Normal, Poisson, PoissonInRange
from zoo.latent.parameters import Correlation, Dependence, Precision, Variance
from zoo.latent.series import Series, Walk
from zoo.latent.structures import Autoregressive, Independent, Spatial
from zoo.latent.terms import Effect, Fixed, Noise, Pooled
from zoo.latent.trends import Cycle, Trend

__all__ = [
    "Autoregressive",
    "Binomial",
    "Correlation",
    "Cycle",
    "Dependence",
    "Effect",
    "Field",
    "Fixed",
    "Independent",
    "Noise",
    "Normal",
    "Poisson",
    "PoissonInRange",
    "Pooled",
    "Precision",
    "Series",
    "Spatial",
    "Trend",
    "Variance",
    "Walk",
]
