"""Scoring and checking: leave-one-out, comparisons, backtests and the proofs of a sampler."""
