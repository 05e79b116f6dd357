"""`python -m tvdsge` is the `tvdsge` command."""

from .scripts.cli import main

if __name__ == "__main__":
    main()
