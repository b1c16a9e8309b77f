site_name: polars-gsot
site_description: Domain adaptation, batch correction and drift detection for Polars
site_dir: output/site
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

nav:
  - Which call: index.md
  - Jobs:
      - retrain.md
      - frozen.md
      - labels.md
      - batches.md
      - drift.md
      - plan.md
      - pandas.md
      - large.md
      - csv.md
      - from-pot.md
  - Look up:
      - api.md
      - reference.md
      - accuracy.md
      - performance.md
  - How it works:
      - method.md
      - format.md
      - architecture.md
