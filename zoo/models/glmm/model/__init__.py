"""The mixed model: its priors, its terms, its `pm.Model`, and the contract that the workflow uses."""
