"""One exponential family a file; nothing here knows Stan."""
