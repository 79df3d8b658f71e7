"""Live audio, through PortAudio in a child process."""
