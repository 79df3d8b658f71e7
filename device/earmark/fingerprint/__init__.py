"""From samples to fingerprints: frames, MCLT, bands, model."""
