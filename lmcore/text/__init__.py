"""From files and strings to words and word ids."""
