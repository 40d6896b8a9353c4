"""From a file to a table, which then goes through the door of `counts`."""
