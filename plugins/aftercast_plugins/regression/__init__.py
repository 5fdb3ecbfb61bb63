"""Distributional regression on many predictors: linear with a penalty, or a neural network."""
