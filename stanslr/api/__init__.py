"""The public interface: wiring only."""
