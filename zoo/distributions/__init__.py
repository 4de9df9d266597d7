"""Distributions that PyMC lacks. Each is used like one of PyMC's own: `Name("x", ...)` or `Name.dist(...)`."""

from zoo.distributions.ar1 import AR1
from zoo.distributions.censored import CensoredBinomial, CensoredNegativeBinomial, CensoredPoisson
from zoo.distributions.leroux import Leroux, LerouxAR1
from zoo.distributions.partly_seen import PartlySeenMvNormal
from zoo.distributions.priors import VagueInverseGamma, ZeroOrNormal

__all__ = [
    "AR1",
    "CensoredBinomial",
    "CensoredNegativeBinomial",
    "CensoredPoisson",
    "Leroux",
    "LerouxAR1",
    "PartlySeenMvNormal",
    "VagueInverseGamma",
    "ZeroOrNormal",
]
