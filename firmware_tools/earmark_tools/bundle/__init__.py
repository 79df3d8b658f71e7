"""Makes the tar file that installs Earmark on a device without a package index."""
