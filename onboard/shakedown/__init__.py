"""The car tests its own file: the real guard and loops, against virtual walls on the free floor."""
