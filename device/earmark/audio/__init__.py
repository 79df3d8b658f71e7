"""Audio from files, pipes and microphones, as mono samples at one rate."""
