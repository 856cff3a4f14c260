"""Where models come from: local folders and the Hugging Face hub."""
