"""The `gibbs` scheme, in compiled moves. `steps.py` lists the steps and says what each does."""

from zoo.models.covariance.gibbs.steps import scheme

__all__ = ["scheme"]
