"""Area-by-period models of log rates (Shand, Li, Park and Albarracin 2018)."""
