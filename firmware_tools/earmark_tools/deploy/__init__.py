"""Updates devices over ssh and rsync."""
