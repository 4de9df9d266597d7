"""What the schemes, the scores and the predictions share: compiled probabilities, and the arrays that they read."""
