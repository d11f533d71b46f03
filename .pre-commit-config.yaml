# The quick part of ".ci/run lint", on the files of a commit. mypy is left to that stage,
# because it needs the package's dependencies.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --force-exclude
        language: python
        additional_dependencies: [ruff]
        types_or: [python, pyi, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: python
        additional_dependencies: [ruff]
        types_or: [python, pyi, jupyter]
      - id: cython-lint
        name: cython-lint
        entry: cython-lint
        language: python
        additional_dependencies: [cython-lint]
        types: [cython]
