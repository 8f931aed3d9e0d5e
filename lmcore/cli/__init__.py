"""The `lmcore` command. Its modules import the library inside each command, to keep --help quick."""
