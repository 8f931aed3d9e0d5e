"""`lmcore filter`: keep the documents of a corpus by their perplexity."""
