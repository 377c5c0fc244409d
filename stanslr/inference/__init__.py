"""Estimators, and the online and batch optimizers."""
