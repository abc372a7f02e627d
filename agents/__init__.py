"""What a load may do, how it answers, and the process that hosts loads."""
