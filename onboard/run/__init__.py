"""Opening a run round the loop, and saying how it ended."""
