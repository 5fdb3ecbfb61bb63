"""Predictors that follow from the forecasts, their labels and past errors."""
