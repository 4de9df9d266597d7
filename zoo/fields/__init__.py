"""Latent Gaussian models: a sum of terms, seen through independent observations, and one sampler for any such sum."""

from zoo.fields.field import Field
from zoo.fields.observations import Binomial, Normal, Poisson, PoissonInRange
from zoo.fields.parameters import Correlation, Dependence, Precision, Variance
from zoo.fields.series import Series, Walk
from zoo.fields.structures import Autoregressive, Independent, Spatial
from zoo.fields.terms import Effect, Fixed, Noise, Pooled
from zoo.fields.trends import Cycle, Trend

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
