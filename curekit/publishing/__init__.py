"""Saved models, and the calculator for the clinic."""

__all__ = []
