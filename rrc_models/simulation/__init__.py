"""The paper's process, and draws of parameters."""
