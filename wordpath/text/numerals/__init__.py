"""Writing spoken English numbers and addresses in digits, where their reading is sure."""
