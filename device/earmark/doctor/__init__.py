"""The checks of `earmark doctor`."""
