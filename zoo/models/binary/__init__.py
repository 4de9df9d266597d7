"""Clustered binary outcomes with a mixture of normals for the random intercepts."""
