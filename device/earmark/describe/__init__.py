"""The tempo, beats, key and chords of any music (after Ravelli, Richard and Daudet)."""
