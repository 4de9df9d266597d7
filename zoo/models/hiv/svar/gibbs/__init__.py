"""The fast sampler of `hiv-svar`. `schemes` lists its steps and says what each does."""

from zoo.models.hiv.svar.gibbs.schemes import gaussian_scheme, pilot_basis, poisson_scheme, sweeps_per_draw
from zoo.models.hiv.svar.gibbs.state import Basis, Inputs
from zoo.models.hiv.svar.gibbs.term import LogRateTerm

__all__ = ["Basis", "Inputs", "LogRateTerm", "gaussian_scheme", "pilot_basis", "poisson_scheme", "sweeps_per_draw"]
