"""Discovery of plugins, the registry, and the selection of components."""
