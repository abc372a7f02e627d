"""Many runs and what they show together: `compare`, `reproduce` and `overhead`."""
