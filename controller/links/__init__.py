"""Links from the controller's side: what is asked of them, and shaping, changing and measuring."""
