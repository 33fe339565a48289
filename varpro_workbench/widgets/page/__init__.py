"""What the page can ask for, and what it is shown, whatever the field."""
