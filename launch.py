"""`python launch.py ARGS` in a checkout is `valleyfill ARGS`."""

from valleyfill.cli import main

if __name__ == "__main__":
    main()
