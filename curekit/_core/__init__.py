"""What every model family shares: tables, outcomes, designs, the solver, summaries and parallel streams."""
