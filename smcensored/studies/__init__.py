"""Studies of many fits: simulation, and the comparison of families. Private."""
