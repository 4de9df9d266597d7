"""The compiled arithmetic that both schemes share."""
