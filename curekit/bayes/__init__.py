"""Bayesian selection and shrinkage."""
