"""Policy effects on counts by unit and period (Plassmann 1997)."""
