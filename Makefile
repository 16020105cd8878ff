PYTHON ?= python3
BIN := .venv/bin
RUNTIME := $(wildcard l3/runtime/*.[ch])

.PHONY: demo test check docs types clean

demo: .venv/installed
	$(BIN)/l3 demo -o l3-demo

# glibc keeps freed arrays, where it would fault their pages in again for each step of a training.
test: .venv/installed
	MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432 OMP_NUM_THREADS=1 $(BIN)/pytest -n 2

check: .venv/installed types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/types && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p l3

# Builds build/site, and fails on a broken link.
docs: .venv/installed types
	rm -rf build/manual && mkdir -p build/manual
	ln -s $(addprefix $(CURDIR)/,README.md LICENSE checkpoints docs examples l3 simulation tests training) build/manual/
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build

# mypy and mkdocstrings cannot follow the package-dir mapping, so they get the installed layout as links.
types:
	rm -rf build/types/l3 && mkdir -p build/types/l3
	ln -s $(addprefix $(CURDIR)/,$(wildcard l3/*) simulation training checkpoints) build/types/l3/

.venv/installed: pyproject.toml setup.py constraints.txt $(RUNTIME)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@

clean:
	rm -rf .venv build dist l3-demo *.egg-info l3/runtime/*.so
