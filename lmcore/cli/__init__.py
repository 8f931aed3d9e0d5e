"""The `lmcore` command. Each command imports the library itself, to keep --help quick."""
