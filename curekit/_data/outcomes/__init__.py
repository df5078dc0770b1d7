"""The formats of y, one module each, and the checks of their fields."""
