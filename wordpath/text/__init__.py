"""Text files, writing systems, token tables and word error rates."""
