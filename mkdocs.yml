site_name: rrc-models
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - index.md
  - Use:
      - models.md
      - estimation.md
      - data.md
      - files.md
      - forecasting.md
      - ranges.md
      - nowcasting.md
      - structural.md
      - holidays.md
      - posterior.md
      - plots.md
      - many-series.md
      - boosted.md
      - totals.md
      - orders.md
      - daily.md
      - monitoring.md
      - extensions.md
      - command-line.md
      - pipelines.md
      - tscount.md
  - Look up:
      - table-rules.md
      - accuracy.md
      - structural-model.md
      - results.md
      - api.md
      - limits.md
      - performance.md
      - paper.md
      - paper-tables.md
  - Develop:
      - architecture.md
      - development.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            filters: ["!^_", "^__call__$", "!^signed$"]
            heading_level: 3
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
extra_javascript:
  - https://cdnjs.cloudflare.com/ajax/libs/mathjax/3.2.2/es5/tex-mml-chtml.js
