"""Counts by area and period: the two models of Shand, Li, Park and Albarracin (2018).

`svar/model.py` and `mixed/model.py` declare the models, and the samplers are beside them. The modules at this level
hold what the two models share: the data, the trends and the season, forecasts, checks and parts of the report.
"""
