"""`Analysis`, its file, and every edit of it."""
