"""The arrays and the conditionals that both schemes work on."""
