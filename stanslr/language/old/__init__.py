"""What Stan has removed, and how each thing is written today."""
