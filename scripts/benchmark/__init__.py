"""`gibbs` against general-purpose samplers. Run `python -m scripts.benchmark --help`."""
