"""From a table and a formula to the response, the design and the layout of each term. Nothing here needs PyMC."""

from zoo.models.glmm.data.columns import formula_columns, spare_columns
from zoo.models.glmm.data.preparation import MixedData, check_term_priors, prepare
from zoo.models.glmm.data.response import infer_likelihood

__all__ = ["MixedData", "check_term_priors", "formula_columns", "infer_likelihood", "prepare", "spare_columns"]
