"""The structural model's loops: a bank of filters, their weights, and their spread."""
