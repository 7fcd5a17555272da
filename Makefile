# Every target sets up what it needs, given Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
# The outside test sets, for `make tables` and `make quality`.
IMAGES ?= ../shared/images

BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard src/ungrain/core/*.?pp)

.PHONY: demo test lint wheel tables bench quality reference clean

demo: $(VENV)/.has-base
	$(BIN)/ungrain add-noise sample_images/chelsea.png -o out/noisy.png -n gaussian:sigma=25
	$(BIN)/ungrain denoise out/noisy.png -o out/clean.png
	$(BIN)/ungrain compare sample_images/chelsea.png out/noisy.png --sheet out/sheet.png \
		-f median -f rational -f fuels -f nlm --result out/clean.png
	@echo "The pictures are in out/; out/sheet.png has them side by side."

test: $(VENV)/.has-test
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel: $(VENV)/.has-lint
	$(BIN)/python -m build --outdir dist

tables: $(VENV)/.has-base
	$(BIN)/ungrain reproduce all $(if $(wildcard $(IMAGES)/papers),--images $(IMAGES)/papers) \
		--report out/papers.html

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.runtimes

quality: $(VENV)/.has-quality
	$(BIN)/python -m benchmarks.quality $(IMAGES)

reference: $(VENV)/.has-base
	$(BIN)/python -c "from ungrain.report.catalogue import reference_page as page; \
		open('docs/reference.md', 'w', encoding='utf-8').write(page())"

clean:
	rm -rf $(VENV) build dist out src/*.egg-info src/ungrain/core/*.so

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(if $(filter base,$*),,[$*])'
	@touch $@
