"""What the rows and columns mean. Each inference is recorded as a `Guess` among the notes."""
