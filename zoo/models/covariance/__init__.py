"""`grouped-covariance`: covariance matrices of several groups under matrix stick-breaking priors."""
