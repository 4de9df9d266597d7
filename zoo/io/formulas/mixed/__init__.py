"""The formula of a mixed model, such as ``score ~ age + s(income) + (1 | district/school)``.

The grouped terms are written as in Bates, Mächler, Bolker and Walker (2015), "Fitting linear mixed-effects models using
lme4". This package only cuts the text into terms. Every expression in a term is then checked by
`zoo.io.formulas.terms.parse`, so no part of a formula is ever run as Python.
"""

from zoo.io.formulas.mixed.parser import LARGEST_BASIS, SMALLEST_BASIS, parse_mixed
from zoo.io.formulas.mixed.structure import (
    Expression,
    Grouped,
    MixedFormula,
    MixedTerm,
    Seasonal,
    Smooth,
    Spatial,
    Temporal,
)

__all__ = [
    "LARGEST_BASIS",
    "SMALLEST_BASIS",
    "Expression",
    "Grouped",
    "MixedFormula",
    "MixedTerm",
    "Seasonal",
    "Smooth",
    "Spatial",
    "Temporal",
    "parse_mixed",
]
