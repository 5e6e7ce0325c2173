"""Features that fit with clearance: the margin that they leave, and the pose within it."""
