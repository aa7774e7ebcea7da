"""What the physics stands on: arrays, the file format, the cache, limits and progress."""
