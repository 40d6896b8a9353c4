"""Whatever holds counts in memory, converted to a checked panel."""
