"""The workstation side of Earmark: exporting collections and training models."""
