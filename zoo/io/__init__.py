"""Files to tidy tables and graphs."""
