"""Selection of ordered effects in a two-way table."""
