"""The page: a process of its own, which asks the daemon over its socket."""
