"""The PyMC models of `covid-richards`.

Start with `independent.py`, which declares the paper's model. `drift.py` declares the model of --errors drift, and
`contract.py` connects both to the workflow.
"""

from zoo.models.richards.model.contract import Drift, GrowthCurves, Richards, build
from zoo.models.richards.model.drift import define_drift
from zoo.models.richards.model.independent import define_independent

__all__ = ["Drift", "GrowthCurves", "Richards", "build", "define_drift", "define_independent"]
