"""`poisson-panel`: a policy's effect on counts by unit and period (Plassmann 1997). Begin with `model`."""
