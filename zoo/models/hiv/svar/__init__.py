"""The spatially varying autoregression."""
