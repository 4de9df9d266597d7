"""The compiled moves of the model with independent errors."""
