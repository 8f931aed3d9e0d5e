# `make docs` builds this site. Any warning, such as for a broken link, fails the build.
site_name: lmcore
site_description: Fast n-gram language models for Python
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages also open as files
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Recipes:
      - Filter a crawl: recipes/filter.md
      - Decode speech: recipes/speech.md
      - Replace KenLM: recipes/kenlm.md
  - Using models:
      - Python: python.md
      - The command line: commands.md
      - Training: training.md
      - Preparing text: preparation.md
      - Mixing and pruning: adapting.md
      - Filtering a corpus: filtering.md
      - Decoding speech: speech.md
      - Moving from KenLM: kenlm.md
  - Backends:
      - Choosing a backend: backends.md
      - Model files: model-file.md
      - Models larger than memory: building.md
      - GPUs: gpu.md
      - The regex machine: regex.md
      - Benchmarks: benchmarks.md
  - More applications:
      - Language identification: langid.md
      - Phrase extraction: phrases.md
      - Parsing: parser.md
  - Reference:
      - Commands: reference/commands.md
      - Python API: reference/api.md
      - Applications' API: reference/apps.md
      - Plug-in toolkit: reference/toolkit.md
      - Inputs and limits: inputs.md
      - Specification: spec.md
  - Developing:
      - Contributing: contributing.md
      - Writing a backend: plugins.md
      - Architecture: architecture.md
      - Licence: licence.md

theme:
  name: material
  font: false  # the reader's own fonts, so that nothing comes from another site
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [site.css]

markdown_extensions:
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 4

hooks:
  - build_support/manual/pages.py
  - build_support/manual/commands.py
watch: [README.md, CONTRIBUTING.md]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., apps/*, backends/*]
          options:
            extensions:
              - build_support/manual/plain_text.py:PlainDocstrings
              - build_support/manual/defaults.py:DefaultValues
            docstring_style: null
            filters:
              - "!^_"
              - "^__(call|contains|iter|len)__$"
              # Inner state, and three constants that `Request` describes.
              - "!^(marks_spaces|model_container|owner|summed|TOKENS|TOTALS|UNKNOWNS)$"
            group_by_category: false
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
