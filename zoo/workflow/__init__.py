"""Fitting, saving, scoring and checking, for any model."""
