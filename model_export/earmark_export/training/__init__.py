"""Makes models: all the weights that ship, a PCA of one's own, and their calibration."""
