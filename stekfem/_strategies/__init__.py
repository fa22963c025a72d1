"""How a run gets from one level to the next."""
