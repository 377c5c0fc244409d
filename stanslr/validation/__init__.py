"""NUTS, comparison and refinement."""
