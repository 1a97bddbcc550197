site_name: bayesmaze
strict: true
use_directory_urls: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [pymdownx.highlight, pymdownx.superfences]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # Options are spelled out in signatures and docstrings on import.
            force_inspection: true
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            inherited_members: true
            filters: ["!^_"]
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true

nav:
  - Find your task: index.md
  - Basics:
      - output.md
      - model.md
      - verdict.md
      - curves.md
  - Your study:
      - outcomes.md
      - false-zeros.md
      - designs.md
      - questions.md
      - plots.md
  - Many mediators:
      - joint.md
      - screening.md
  - Bayesian analysis:
      - posterior.md
      - priors.md
      - pymc.md
  - Reference:
      - api.md
      - command-line.md
      - files.md
      - maze.md
  - Evidence:
      - validation.md
      - performance.md
  - architecture.md
