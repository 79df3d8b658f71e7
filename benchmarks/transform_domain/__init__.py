"""Ravelli, Richard and Daudet's experiments on indexing audio by a codec's own coefficients.

"Audio signal representations for indexing in the transform domain", IEEE TASLP, 2010.
"""
