"""Datasets: building, mapping over series, saving and exporting them."""
