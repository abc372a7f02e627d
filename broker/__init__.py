"""The coordinator: rounds, methods and objectives, and the loop that drives them."""
