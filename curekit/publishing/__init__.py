"""Saved models, and the calculator for the clinic."""

from ._calculator import save_calculator
from ._document import load_model, save_model

__all__ = ["load_model", "save_calculator", "save_model"]
