"""The baselines of the models that draw cure status."""

BASELINES = ("cox", "weibull")
"""The baselines under which cure status can be drawn, and so those of the models that draw it."""
