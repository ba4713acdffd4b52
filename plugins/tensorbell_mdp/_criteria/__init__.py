"""The optimality criteria, a module each. `selection` has their interface, and picks one."""
