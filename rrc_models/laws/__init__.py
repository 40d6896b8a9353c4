"""Laws on the counts and on the integers."""
