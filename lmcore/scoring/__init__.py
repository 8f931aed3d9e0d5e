"""From sentences of word ids to scores, through any backend's query."""
