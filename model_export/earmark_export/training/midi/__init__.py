"""MIDI pieces to learn from: composing them, and rendering them with FluidSynth."""
