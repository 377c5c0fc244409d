"""The latents of a large hierarchy given its scales: a normal with a sparse precision."""
