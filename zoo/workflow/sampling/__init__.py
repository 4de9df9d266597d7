"""Sampling: chains, rounds, workers and the verdict on convergence."""
