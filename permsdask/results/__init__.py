"""Evidence, Changepoint and Fit, with their posteriors."""
