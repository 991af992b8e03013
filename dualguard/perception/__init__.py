"""From lidar scans and tracked bodies to what stands, what moves and what has been seen. Pure."""
