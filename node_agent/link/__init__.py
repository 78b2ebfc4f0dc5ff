"""What a head does for its links. It runs over SSH, and never in the agent."""
