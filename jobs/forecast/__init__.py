"""[forecast]: predictive densities at a run of origins, and their scores, for any method.

A method's `plan` asks `design.cases` what to forecast, plans whatever estimation each case needs, and
hands `planning.add_forecasts` one `densities.Forecaster` for each. Its `tables` adds those of
`tables.forecast_tables`. `fitting` does all this for a method whose posteriors come from jobs/sampling.
"""
