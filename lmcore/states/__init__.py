"""Word-by-word queries, through any backend's stepper."""
