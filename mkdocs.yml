site_name: Aftercast
theme:
  name: readthedocs
  highlightjs: false
hooks:
  - docs/pictures_hook.py
  - docs/reference_hook.py
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - python.md
  - spreadsheet.md
  - training.md
  - choosing.md
  - Methods:
      - methods/auto.md
      - methods/emos.md
      - methods/corrections.md
      - methods/raft.md
      - methods/dependence.md
      - methods/qrf.md
      - methods/rainfall.md
      - methods/neighbourhoods.md
      - methods/blending.md
      - methods/gridding.md
      - methods/verification.md
  - data.md
  - files.md
  - tables.md
  - improver.md
  - operations.md
  - benchmarks.md
  - plugins.md
  - architecture.md
  - reference.md
