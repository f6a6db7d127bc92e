"""Where work is done: in this process, or on Ray. Nothing here knows what the work is."""
