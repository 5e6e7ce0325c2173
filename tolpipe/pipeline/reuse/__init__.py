"""Internal. Taking the work that is still valid from the stores of other studies."""
