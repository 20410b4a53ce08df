site_name: structtest
site_dir: build/site
strict: true
use_directory_urls: false  # so that links work when the site is opened as files
theme:
  name: material
  font: false  # the site needs no network
  features: [content.code.copy, navigation.footer]
exclude_docs: "/*.py\n__pycache__/\n*.md5\n*.pickle"
not_in_nav: examples/mg_execution_times.md
extra_css: [site.css]
hooks: [docs/generate.py]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
plugins:
  - search
  - gallery:
      examples_dirs: examples
      gallery_dirs: docs/examples
      within_subsection_order: FileNameSortKey
      abort_on_example_error: true
      run_stale_examples: true  # the library may have changed, though a script has not
      capture_repr: []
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
  - Home: index.md
  - which-method.md
  - Gallery: examples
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
