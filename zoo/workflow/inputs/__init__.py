"""Gathering input: from files and settings to checked data, without PyMC."""
