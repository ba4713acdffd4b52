"""What a decision process is: its state-action pairs, its objective and its solution."""
