"""The network protocols that the server speaks, one in each file."""
