"""The parts of the screen: each is a view over the store."""
