"""`python -m byzopt`."""

from byzopt.cli import main

if __name__ == "__main__":
    main()
