"""What crosses the wire, and the arithmetic that both ends must do alike."""
