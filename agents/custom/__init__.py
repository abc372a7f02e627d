"""Users' own agents: the classes that they subclass, and the cohorts that run them."""
