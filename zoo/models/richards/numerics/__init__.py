"""The curve and the arrays that both schemes work on."""
