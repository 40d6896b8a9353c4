"""What only a recursion offers: theory, the bootstrap, the law of zeta, and searches."""
