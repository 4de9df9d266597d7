"""Compiled draws and linear algebra on plain arrays."""
