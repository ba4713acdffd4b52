"""The best mean reward of each end component, for the average criterion and for infinite totals."""
