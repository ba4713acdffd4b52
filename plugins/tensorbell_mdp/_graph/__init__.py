"""What the graph of a process decides: attractors, end components and infinite values."""
