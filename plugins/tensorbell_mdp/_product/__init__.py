"""Decision processes in product form: a choice of the next x, times an exogenous chain on y."""
