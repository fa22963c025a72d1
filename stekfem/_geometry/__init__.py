"""Outlines, drawings and solids, turned into a checked first mesh and its exact geometry."""
