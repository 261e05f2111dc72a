# The tools come from the active environment, so they are the ones that .ci/run uses.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^xr_spatialtests/
        pass_filenames: false
      - id: lint-imports
        name: layers
        entry: lint-imports
        language: system
        files: ^xr_spatialtests/
        pass_filenames: false
