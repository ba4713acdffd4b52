"""Solutions in the terms of the model, and their figures."""
