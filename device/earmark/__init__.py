"""Earmark, an offline music recogniser."""

__version__ = "0.1.0"
