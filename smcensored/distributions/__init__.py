"""Pure mathematics: kernels, links and families. Private; numpy and scipy only."""
