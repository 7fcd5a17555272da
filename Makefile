# Every target sets up what it needs, given Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
# The outside test sets, for `make tables` and `make quality`.
IMAGES ?= ../shared/images
# Any version that [train] allows. The shipped weights were trained with torch==2.13.0.
TORCH ?= torch>=2.5

BIN := $(VENV)/bin
BUILD_INPUTS := pyproject.toml setup.py $(wildcard src/ungrain/core/*.?pp)

.PHONY: demo test test-all lint wheel tables bench quality panel aarch64 wine reference clean

demo: $(VENV)/.has-plot
	$(BIN)/ungrain add-noise sample_images/chelsea.png -o out/noisy.png -n gaussian:sigma=25
	$(BIN)/ungrain denoise out/noisy.png -o out/clean.png
	$(BIN)/ungrain compare sample_images/chelsea.png out/noisy.png --sheet out/sheet.png \
		-f median -f rational -f fuels -f nlm --result out/clean.png
	@echo "The pictures are in out/; out/sheet.png has them side by side."
	@echo "To use ungrain yourself: source $(BIN)/activate"

test: $(VENV)/.has-test
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal
	@$(BIN)/python -c "import importlib.util as u; u.find_spec('torch') or \
		print('The tests of training were skipped. make test-all installs PyTorch and runs them.')"

# PyTorch is a download of up to 3 GB, so it comes only on request.
test-all: $(VENV)/.has-torch
	@$(MAKE) --no-print-directory test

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
	$(BIN)/python -m benchmarks.onnx_filter $(IMAGES)
	$(BIN)/python -m benchmarks.streams $(IMAGES)
	$(BIN)/python -m benchmarks.raw $(IMAGES)

quality: $(VENV)/.has-quality $(VENV)/.has-torch
	$(BIN)/python -m benchmarks.quality $(IMAGES)
	$(BIN)/python -m benchmarks.scans $(IMAGES)
	$(BIN)/python -m benchmarks.fine_tuning $(IMAGES)

panel: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.panel $(IMAGES)

aarch64:
	.ci/aarch64

wine:
	.ci/wine

reference: $(VENV)/.has-base
	$(BIN)/python -c "from ungrain.report.catalogue import reference_page as page; \
		open('docs/reference.md', 'w', encoding='utf-8').write(page())"

clean:
	rm -rf $(VENV) build dist out src/*.egg-info src/ungrain/core/*.so

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-torch: | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check '$(TORCH)'
	@touch $@

$(VENV)/.has-%: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(if $(filter base,$*),,[$*])'
	@touch $@
