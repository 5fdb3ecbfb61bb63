"""One forecast from several runs or models."""
