# `make docs` builds the manual into build/manual.
site_name: itemzoo
site_dir: build/manual
use_directory_urls: false # so that the pages open from a folder, with no server

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions: [pymdownx.superfences, { toc: { permalink: true } }]

validation:
  omitted_files: warn
  anchors: warn

hooks: [.ci/api_page.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/site]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            merge_init_into_class: true
            separate_signature: true
            filters: ["!^_"]
            show_source: false

nav:
  - Start: index.md
  - What you came to do:
      - test.md
      - questionnaire.md
      - survey.md
      - linking.md
      - dif.md
      - diagnosis.md
      - large.md
      - studies.md
      - pymc.md
      - mirt.md
  - Data and models:
      - input.md
      - graded.md
      - logistic.md
      - items.md
      - factors.md
      - structure.md
      - rasch.md
      - qmatrix.md
      - private.md
  - Methods:
      - methods.md
      - fiducial.md
      - gvem.md
  - After the fit:
      - results.md
      - scores.md
      - checks.md
      - plots.md
  - Benchmarks:
      - Summary: benchmarks/index.md
      - benchmarks/speed.md
      - benchmarks/accuracy.md
      - benchmarks/coverage.md
      - benchmarks/checks.md
      - benchmarks/factors.md
      - benchmarks/dif.md
      - benchmarks/diagnosis.md
      - benchmarks/private.md
  - Reference:
      - python.md
      - api.md
      - commands.md
      - design.md
      - extending.md
