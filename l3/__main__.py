"""`python -m l3`."""

from l3.cli import main

if __name__ == "__main__":
    main()
