"""From a file to a table, which `counts` then converts."""
