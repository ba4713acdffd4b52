"""Finite policy sets: a table of choices, and a product of controls on a grid."""
