"""The theory of the paper as a tool: which conditions a tensor or a problem meets, and why."""
