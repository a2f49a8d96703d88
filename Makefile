# Only the system's own Python sees PyQGIS, and it may not be the first on PATH.
SYSTEM_PYTHON ?= /usr/bin/python3
BIN := .venv/bin
export QT_QPA_PLATFORM := offscreen

.PHONY: demo test lint package wheel bench setup system clean

demo: package
	scripts/demo.sh build/demo

# The tests' matrices are small, so processes use the cores better than BLAS threads do.
test: setup
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

package: system
	$(SYSTEM_PYTHON) scripts/package.py dist

wheel: setup
	$(BIN)/python -m build --wheel --no-isolation --outdir build/wheel

bench: setup build/peers/ready
	$(BIN)/python -m benchmarks $(ARGS)

setup: .venv/ready

.venv/ready: requirements-dev.txt | system
	$(SYSTEM_PYTHON) -m venv --system-site-packages .venv
	$(BIN)/python -m pip install --quiet -r requirements-dev.txt
	touch $@

# The peers want a newer numpy than QGIS has, so they live apart.
build/peers/ready: benchmarks/peers/requirements.txt | system
	$(SYSTEM_PYTHON) -m venv build/peers
	build/peers/bin/python -m pip install --quiet -r $<
	touch $@

system:
	@scripts/install_debian.sh qgis python3-qgis python3-scipy python3-pandas python3-matplotlib python3-jinja2 \
		python3-gdal python3-venv libopenblas0-pthread fonts-dejavu-core git

clean:
	rm -rf build dist
