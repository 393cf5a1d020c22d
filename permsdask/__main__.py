"""`python -m permsdask`."""

from permsdask.cli import main

if __name__ == "__main__":
    main(prog_name="permsdask")
