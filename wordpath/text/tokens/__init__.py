"""The tokens that an acoustic model scores, and the files that list them."""
