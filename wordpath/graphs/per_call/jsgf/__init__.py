"""The JSpeech Grammar Format (JSGF): its syntax tree, its parser and its imports."""
