"""Solutions as tables, apart from their models: read from files, and drawn side by side."""
