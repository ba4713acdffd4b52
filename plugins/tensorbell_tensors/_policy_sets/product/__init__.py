"""`ControlProduct`: the policy set of a grid, whose controls are optimised one by one."""
