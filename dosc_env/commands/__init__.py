"""The subcommands of `dosc`. Each module adds its own to the parser."""
