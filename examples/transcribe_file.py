"""Print a recording's text, and when each word was said: python transcribe_file.py talk.mp3"""

import sys

import wordpath

result = wordpath.Recognizer().transcribe(sys.argv[1])
print(result.text)
for word in result.words:
    print(f"{word.start:7.2f} {word.end:7.2f}  {word.word}")
