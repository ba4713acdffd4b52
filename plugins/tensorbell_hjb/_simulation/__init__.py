"""Monte Carlo under the computed controls. It shares no code with the schemes that it checks."""
