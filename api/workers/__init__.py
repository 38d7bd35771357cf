"""Worker processes, and the pool of them that analyses files."""
