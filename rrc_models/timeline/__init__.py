"""Time labels: reading them, stepping them on, and matching them."""
