"""Terminal output of the commands. It is imported only once a command runs."""
