"""Areas: their neighbourhood graphs, their outlines, and the bundled US states.

`neighbours` opens whatever `--adjacency` or `--outlines` was given, and `graph` matches the result to the data.
"""
