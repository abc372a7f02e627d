"""What starts, watches and ends agent processes. The rounds never go through an engine."""
