"""The space-time mixed models."""
