"""What every analysis shares: reading columns, formulas, results, summaries and plot style."""
