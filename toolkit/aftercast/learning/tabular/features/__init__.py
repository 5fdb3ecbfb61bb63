"""The features of a table: what follows from the forecasts, their labels and past errors."""
