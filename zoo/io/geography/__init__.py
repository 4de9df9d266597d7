"""Areas: their neighbourhood graphs and their outlines."""
