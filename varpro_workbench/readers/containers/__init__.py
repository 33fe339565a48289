"""General formats that hold named arrays."""
