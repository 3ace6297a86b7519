"""What the first release computed and saved, which every later one must reproduce and open."""
