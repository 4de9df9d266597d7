"""The `paper` scheme, in plain NumPy. `appendix.py` has the paper's steps 1 to 11, and `steps.py` lists them."""

from zoo.models.covariance.paper.steps import scheme

__all__ = ["scheme"]
