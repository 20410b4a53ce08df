site_name: structtest
site_dir: build/site
strict: true
theme: readthedocs
exclude_docs: "*.py\n__pycache__/\n!examples/*.py"
hooks: [docs/generate.py]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - which-method.md
  - Guides:
      - genomics.md
      - pvalues.md
      - factorial.md
      - wavelets.md
      - regions.md
      - regression.md
      - interaction.md
      - extending.md
  - Reference: [commands.md, python.md, files.md, stw-format.md]
  - About: [benchmarks.md, papers.md, proofs.md, references.md, architecture.md, contributing.md]
