"""Whether a Z-tensor is a strong M-tensor: its eigenvalues, and where a solution is positive."""
