"""Options and formulas."""
