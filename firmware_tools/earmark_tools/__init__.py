"""Tools that put Earmark on a device and prove it there."""
