"""The one door: whatever holds counts in memory, to a checked panel."""
