"""One check a file. Each yields its reasons for doubt."""
