"""Methods that learn from one table of all cases, with the derived predictors as its columns."""
