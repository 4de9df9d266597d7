"""Generalised linear mixed models, with grouped, smooth, temporal and spatial terms from a formula."""
