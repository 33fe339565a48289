"""Standard errors under noise as instruments make it: uneven, shared between traces, drifting."""
