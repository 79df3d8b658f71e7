"""How well the default model recognises, and how seldom it is wrong."""
