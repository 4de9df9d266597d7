"""The compiled moves of --errors drift."""
