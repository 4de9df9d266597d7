"""`unit-means`: the worked example of docs/adding-a-model.md."""
