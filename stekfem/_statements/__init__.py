"""What a PDE is to the rest of the code: its statement, its coefficients, and its matrices on one mesh."""
