"""A small model, learned from the user's own audio by two layers of oriented PCA."""
