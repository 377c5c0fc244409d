"""One check a file. Each takes the evidence on a fit, and yields its reasons for doubt."""
