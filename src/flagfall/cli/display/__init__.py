"""What the commands print. Imported only by a command that runs."""
