"""The sampler of a latent Gaussian model. Begin with `scheme`, which lists the moves of a sweep.

The notation is the same throughout:

- `theta` holds the hyperparameters.
- `field`, or x, holds the values of all the terms end to end. Its prior is N(0, Q(theta)^-1).
- `noise` holds the observation-level effect of each row, and is empty if the model has none.
- The linear predictor is `design @ field + noise`.
- `weights` are those of the structure matrices in Q(theta). The last weight is the row precision: the precision of the
  noise or of a normal likelihood, or a negative binomial's dispersion, or else 1.
- A `position` is a vector of hyperparameters on the log or logit scale.

| Module | Job |
|---|---|
| `assembly` | Stacks the terms into one field, and converts between PyMC variables and the state |
| `data`, `design` | The arrays that compiled code reads |
| `density` | The exact log density |
| `approximation`, `kronecker`, `layout` | The Gaussian approximation to a block of the field |
| `laplace`, `modes` | Fit that approximation at a mode, before sampling |
| `tuning`, `partition`, `pilot` | Choose the blocks and the moves of most models, and tune them by pilot runs |
| `whole_block` | Fits the scheme of a model that has noise, or `automatic=False` |
| `rotation` | Chooses the basis in time of a space-time interaction, for either way of fitting |
| `monomials`, `starts` | Tabulate the weights as functions of theta, and draw the chains' starts |
| `block_update`, `proposals`, `hyperparameter_updates`, `slice_updates`, `line_updates` | The moves of any model |
| `collapsed`, `cross_products` | The moves of a normal likelihood, whose cost does not grow with the rows |
| `interweaving`, `batches` | The move for groups with few counts |
"""
