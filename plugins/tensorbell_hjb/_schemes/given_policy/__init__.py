"""The value of a policy that the user gives."""
