# Only the system's own Python sees PyQGIS, and it may not be the first on PATH.
SYSTEM_PYTHON ?= /usr/bin/python3
OLDEST_PYTHON ?= python3.9
NEWEST_PYTHON ?= python3
CHROOTS ?= build
BIN := .venv/bin
PLUGIN := spatial_hedonic_plugin algorithms
export QT_QPA_PLATFORM := offscreen

# The tests' matrices are small, so processes use the cores better than BLAS threads do.
pytest = OPENBLAS_NUM_THREADS=1 NPY_DISABLE_CPU_FEATURES="$$($(1)/bin/python scripts/unsteady_features.py)" \
	$(1)/bin/python -m pytest -n auto --maxprocesses 4 --dist loadfile
test_core = HEDONIC_DATA= $(call pytest,$(1)) $(addprefix --ignore=tests/,tools untidy dialogs manual test_package.py) $(ARGS)

.PHONY: demo test test-qgis-3.22 test-qgis-3.40 test-qgis-3.44 test-oldest test-newest lint docs package wheel bench setup system clean

demo: package
	scripts/demo.sh build/demo

test: setup
	$(call pytest,.venv) $(ARGS)

# The whole suite on the QGIS of Debian 12, 13 or 14 (forky), in a chroot.
test-qgis-3.22:
	scripts/in_debian.sh bookworm $(CHROOTS)/bookworm ARGS="$(ARGS)"

test-qgis-3.40:
	scripts/in_debian.sh trixie $(CHROOTS)/trixie ARGS="$(ARGS)"

test-qgis-3.44:
	scripts/in_debian.sh forky $(CHROOTS)/forky ARGS="$(ARGS)"

# The core without QGIS or GDAL, on the libraries of the oldest macOS builds and on the newest releases.
test-oldest: build/oldest/ready
	$(call test_core,build/oldest)

test-newest:
	$(NEWEST_PYTHON) -m venv --clear build/newest
	build/newest/bin/python -m pip install --quiet ".[dask]" pytest pytest-xdist
	$(call test_core,build/newest)

build/oldest/ready: requirements-oldest.txt
	$(OLDEST_PYTHON) -m venv --clear build/oldest
	build/oldest/bin/python -m pip install --quiet -r $<
	touch $@

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/flake8 --select=QGS1,QGS4 $(PLUGIN)
	$(BIN)/bandit --quiet --recursive $(PLUGIN)

docs: setup
	$(BIN)/python scripts/chains.py
	$(BIN)/python scripts/tool_reference.py
	$(BIN)/python scripts/api_reference.py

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
		python3-gdal python3-venv libopenblas0-pthread fonts-dejavu-core fonts-noto-cjk git postgresql postgresql-postgis

clean:
	rm -rf build dist
