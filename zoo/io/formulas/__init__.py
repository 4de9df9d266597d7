"""Covariate formulas, from their text to design matrices and readable coefficient names."""
