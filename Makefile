# Each target makes the virtual environment it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
DEV := .venv-dev/bin
RUN_NOTEBOOKS := $(DEV)/jupyter nbconvert --to notebook --execute --inplace --coalesce-streams \
	--ExecutePreprocessor.record_timing=False --ExecutePreprocessor.store_widget_state=False
NOTEBOOKS ?= $(wildcard nbs/*.ipynb nbs/*/*.ipynb)

.PHONY: demo test test-slow lab site export notebooks bench study

demo: .venv-demo/ready
	@mkdir -p out
	@echo "The two samples are stand-ins, fitted to the figures printed in the paper."
	.venv-demo/bin/prudence backtest prudence_nb/examples/pd.csv --kind pd --weights raw.w \
		--report out/pd.html
	.venv-demo/bin/prudence backtest prudence_nb/examples/lgd.csv --kind lgd --weights raw.w \
		--report out/lgd.html --excel out/lgd.xlsx
	@echo "Open out/lgd.html or out/pd.html in a browser."

test: .venv-dev/ready
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	OMP_NUM_THREADS=1 MPLBACKEND=Agg $(DEV)/nbdev-test nbs
	OMP_NUM_THREADS=1 $(DEV)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-slow: .venv-dev/ready
	$(DEV)/pytest -q -m slow

lab: .venv-lab/ready
	.venv-lab/bin/prudence lab nbs

site: .venv-site/ready
	rm -rf out/site
	.venv-site/bin/python -m sphinx -q -E -W --keep-going -b html -d out/doctrees nbs out/site
	@echo "Open out/site/index.html in a browser."

export: .venv-dev/ready
	$(DEV)/ruff format -q .
	$(DEV)/nbdev-export

notebooks: export
	TQDM_DISABLE=1 $(RUN_NOTEBOOKS) $(NOTEBOOKS)
	$(DEV)/nbdev-clean

bench: .venv-dev/ready
	PRUDENCE_BENCHMARK=1 TQDM_DISABLE=1 $(RUN_NOTEBOOKS) nbs/project/benchmark.ipynb
	$(DEV)/nbdev-clean --fname nbs/project/benchmark.ipynb
	@cat nbs/project/benchmark.csv

study: .venv-dev/ready
	$(DEV)/python -m prudence_nb.extensions._error_rates nbs/extensions/error_rates.csv
	$(MAKE) notebooks NOTEBOOKS=nbs/extensions/05_error_rates.ipynb

.venv-dev/ready: EXTRAS = [dev,lab,site,parquet]
.venv-lab/ready: EXTRAS = [lab]
.venv-site/ready: EXTRAS = [site]
.venv-%/ready: settings.ini setup.py pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install -q --disable-pip-version-check -e ".$(EXTRAS)"
	@touch $@
