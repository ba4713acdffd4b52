"""Any correlation: stencils that reach past the nearest neighbours, to stay monotone."""
