"""The rate and the gaps of a stream, from the stamps and the counter that came with its rows."""
