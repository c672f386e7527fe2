"""SCIP as a second engine: its model, its process, and its share of a search."""
