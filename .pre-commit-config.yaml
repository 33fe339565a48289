# These are the tools of the active environment, so they agree with CI. See CONTRIBUTING.md.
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
      - id: biome
        name: biome
        entry: .ci/biome check --write --error-on-warnings
        language: script
        files: ^varpro_workbench/\w+/static/
        pass_filenames: false
      - id: notebooks
        name: notebooks are stored without outputs
        entry: python -m pytest -q tests/test_notebooks.py -k stored_bare
        language: system
        types: [jupyter]
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^varpro_workbench/.*\.py$
        pass_filenames: false
      - id: lint-imports
        name: lint-imports
        entry: lint-imports
        language: system
        files: ^varpro_workbench/.*\.py$
        pass_filenames: false
