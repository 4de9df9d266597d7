"""Hierarchical Richards growth curves (Lee, Lei and Mallick 2020)."""
