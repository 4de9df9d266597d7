"""Reusable PyMC step methods. Each wraps a plain function of the current, untransformed values."""

from zoo.steps.base import Step
from zoo.steps.compound import CollapsedStep
from zoo.steps.conjugate import GibbsStep, InverseGammaStep, NormalStep
from zoo.steps.metropolis import KernelStep, MetropolisStep, TruncatedMetropolisStep
from zoo.steps.rejection import AdaptiveRejectionStep
from zoo.steps.slices import EllipticalSliceStep, SliceStep

__all__ = [
    "AdaptiveRejectionStep",
    "CollapsedStep",
    "EllipticalSliceStep",
    "GibbsStep",
    "InverseGammaStep",
    "KernelStep",
    "MetropolisStep",
    "NormalStep",
    "SliceStep",
    "Step",
    "TruncatedMetropolisStep",
]
