"""Methods that learn from one table of all cases, whose columns are the features."""
