"""A log density with derivatives: embedded, compiled or written in Python."""
