"""From settings to a result: planning, starting processes, coordinating and storing."""
