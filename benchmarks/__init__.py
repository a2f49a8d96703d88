"""Speed and memory beside peers, and simulation studies. Run with `make bench`."""
