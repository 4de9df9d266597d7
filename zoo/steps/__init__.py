"""Reusable PyMC step methods. Each wraps a plain function of the current, untransformed values."""

from zoo.steps.base import Step
from zoo.steps.compound import CollapsedStep
from zoo.steps.conjugate import GibbsStep, InverseGammaStep, NormalStep
from zoo.steps.metropolis import KernelStep, MetropolisStep, TruncatedMetropolisStep

__all__ = [
    "CollapsedStep",
    "GibbsStep",
    "InverseGammaStep",
    "KernelStep",
    "MetropolisStep",
    "NormalStep",
    "Step",
    "TruncatedMetropolisStep",
]
