"""Safe reading and writing: around bad blocks, past the cache, and whole or not at all."""
