"""Derivatives of eigenvalues, from a statement's forms and the eigenfunctions of a finished run."""
