"""Where work is done: in this process, in forks of it, or on Ray. Nothing here knows what the work is."""
