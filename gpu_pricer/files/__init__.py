"""Tables in CSV and Excel files: one reader for every way in, and a writer for the answers."""
