"""Internal. The criteria that only simulation can judge: yield, Cpk, a budget, a total cost."""
