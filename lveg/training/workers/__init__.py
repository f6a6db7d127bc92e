"""Where the work on sentences is done: in this process, or on Ray."""
