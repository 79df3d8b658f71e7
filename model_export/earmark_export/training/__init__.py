"""Makes models: the shipped network, a PCA of one's own, and their calibration."""
