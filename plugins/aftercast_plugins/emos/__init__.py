"""Ensemble model output statistics: calibration by minimum-CRPS regression."""
