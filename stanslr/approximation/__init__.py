"""The approximating distribution q: draws, density and conditionals."""
