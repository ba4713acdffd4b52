"""The `bellman` model, and its discretization as a table of choices."""
