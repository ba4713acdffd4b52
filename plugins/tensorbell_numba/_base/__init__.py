"""What all compiled components share: compilation, threads and sparse matrices."""
