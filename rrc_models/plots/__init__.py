"""Pictures of results, and the bridge to ArviZ. Only these modules import either library."""
