"""Draws by name, summaries, files and plots."""
