"""What the commands of the shell share. It loads nothing heavy until a command runs."""
