"""Reading users' files. Nothing here runs code or unpickles, and nothing is guessed."""
