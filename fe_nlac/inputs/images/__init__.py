"""Pictures, scans and arrays, read into plain arrays."""
