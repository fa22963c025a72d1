"""The tuned path of `auto`: hierarchical elements, assembled from the UFL forms by NumPy, with no compiler."""
