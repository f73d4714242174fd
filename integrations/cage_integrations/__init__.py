"""Outside policy languages and systems, one module or folder each."""
