"""What is compiled for one request: hotwords, grammars, transcripts and rescoring LMs."""
