"""The `permsdask` command. It loads the library only once there is work, so help is instant."""

from permsdask.cli.commands import main

__all__ = ["main"]
