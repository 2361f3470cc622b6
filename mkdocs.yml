site_name: lintrade
site_description: When to trade a signal that pays costs, what that earns, and whether the data agrees
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [navigation.sections, toc.integrate, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
extra_css: [manual.css]
hooks: [tools/manual.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            heading_level: 2
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_overloads: false
            separate_signature: true
            filters: ["!^_"]
nav:
  - Start: index.md
  - Study a universe:
      - The study: study.md
      - Recipes: recipes.md
      - Market impact: impact.md
      - Price files: files.md
      - Test one signal: data.md
  - Trade it live:
      - The book and its orders: live.md
  - Solve a model:
      - Thresholds: guide.md
      - Bands: bands.md
      - Several signals and assets: several.md
      - The rule under impact: policy.md
  - Embed it:
      - Embedding: embedding.md
      - Performance: performance.md
      - Platforms: platforms.md
  - Check the methods:
      - Methods: methods.md
      - The paper: paper.md
  - Reference:
      - Interface: interface.md
      - Every name: reference.md
      - Upgrading: upgrading.md
      - Contributing: contributing.md
