# `make docs` links the Markdown into build/manual as it lies in the repository, so one link serves both.
site_name: l3
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
exclude_docs: |
  *.l3
  *.so
  __pycache__/
  /docs/*.py
  /tests/**/*.*
  !/tests/formats/interface-*.txt
not_in_nav: /checkpoints/*.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [docs/reference.py]
markdown_extensions: [attr_list, mkdocs-click, pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/types]
          options:
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - README.md
  - Start here: [docs/own-sensor.md, docs/new-sensor.md, docs/on-a-device.md, docs/method.md, docs/results.md]
  - Real sensors: [docs/rendering.md, docs/real-cameras.md, docs/training.md]
  - Sensor design: [docs/cameras.md, docs/evaluation.md, docs/design.md]
  - Devices: [docs/devices.md, docs/fixed-point.md]
  - Reference: [docs/python.md, docs/formats.md, docs/glossary.md, docs/thesis.md, docs/sources.md]
  - The project: [docs/upgrading.md, docs/architecture.md]
