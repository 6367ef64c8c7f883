# Each target makes the virtual environment it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
DEV := .venv-dev/bin
RUN_NOTEBOOKS := $(DEV)/jupyter nbconvert --to notebook --execute --inplace --coalesce-streams \
	--ExecutePreprocessor.record_timing=False --ExecutePreprocessor.store_widget_state=False
COHORTS := prudence backtest prudence_nb/examples/cohorts.xlsx --kind pd --observed status \
	--default-values Default "Written off" --other-values Performing Repaid \
	--predicted grade --scale-sheet scale --weights exposure --id borrower --period date \
	--as-of 2023-12-31 --title "Corporate loans, PD" --report out/cohorts.html
SEVEN_YEARS := prudence backtest prudence_nb/examples/seven_years.csv --kind pd --observed defaults \
	--predicted pd --counts borrowers --by grade --period year --as-of 2024-12-31
NOTEBOOKS ?= $(wildcard nbs/*.ipynb nbs/*/*.ipynb nbs/engine/*/*.ipynb)
PYTEST := OMP_NUM_THREADS=1 $(DEV)/pytest -q -n auto --maxprocesses 4 --dist worksteal
RUN_TESTS_IN := OMP_NUM_THREADS=1 MPLBACKEND=Agg $(DEV)/nbdev-test
# These tests run with the delivery, which keeps `make test` under five minutes.
DELIVERED := tests/release/test_copies.py $(patsubst %,tests/test_%.py,course template try_it \
	errors_in_notebooks lab shells long_runs)

.PHONY: demo test test-delivery test-slow lab site export notebooks bench study picture

demo: .venv-demo/ready
	@mkdir -p out
	@echo "The two samples are stand-ins, fitted to the figures printed in the paper."
	.venv-demo/bin/prudence backtest prudence_nb/examples/pd.csv --kind pd --weights raw.w \
		--report out/pd.html
	.venv-demo/bin/prudence backtest prudence_nb/examples/lgd.csv --kind lgd --weights raw.w \
		--report out/lgd.html --excel out/lgd.xlsx
	@echo "The workouts, the cohorts and the ratings are simulated."
	.venv-demo/bin/prudence backtest prudence_nb/examples/workouts.csv --kind lgd --weights ead \
		--observed loss_to_date --predicted lgd --period default_date --as-of 2024-12-31 \
		--horizon 60 --open-workouts status=open --other-values closed --report out/workouts.html
	.venv-demo/bin/$(COHORTS)
	.venv-demo/bin/prudence backtest prudence_nb/examples/ratings.csv --kind pd --predicted pd \
		--default-events prudence_nb/examples/default_events.csv --observed default_date \
		--id customer --period rated --as-of 2024-12-31 --weights exposure --report out/events.html
	@echo "Seven simulated years are inconclusive alone, and prudent with their indicator."
	.venv-demo/bin/$(SEVEN_YEARS) --report out/seven_years_alone.html
	.venv-demo/bin/$(SEVEN_YEARS) --economy prudence_nb/examples/insolvencies.csv \
		--report out/seven_years.html
	rm -rf out/cycle
	.venv-demo/bin/prudence cycle prudence_nb/examples/plan.xlsx --out out/cycle
	@echo "Open out/cycle/summary.html, or any other page or Word document in out/."

test: .venv-dev/ready
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(RUN_TESTS_IN) nbs --skip-folder-re '^([_.]|course$$)'
	$(PYTEST) $(addprefix --ignore=,$(DELIVERED))

# What reaches the user: the wheel, the site, JupyterLab and the course.
test-delivery: .venv-dev/complete
	$(RUN_TESTS_IN) nbs/course
	$(PYTEST) tests/delivery $(DELIVERED)

test-slow: .venv-dev/complete
	$(PYTEST) -m slow
	$(PYTEST) -m slow tests/delivery

lab: .venv-lab/ready
	.venv-lab/bin/prudence lab nbs

site: .venv-site/ready
	rm -rf out/site
	.venv-site/bin/python -m sphinx -q -E -W --keep-going -b html -d out/doctrees nbs out/site
	@echo "Open out/site/index.html in a browser."

export: .venv-dev/ready
	$(DEV)/ruff format -q .
	$(DEV)/nbdev-export

notebooks: .venv-dev/complete export
	TQDM_DISABLE=1 $(RUN_NOTEBOOKS) $(NOTEBOOKS)
	$(DEV)/nbdev-clean

bench: .venv-dev/complete
	PRUDENCE_BENCHMARK=1 TQDM_DISABLE=1 $(RUN_NOTEBOOKS) nbs/project/benchmark.ipynb
	$(DEV)/nbdev-clean --fname nbs/project/benchmark.ipynb
	@cat nbs/project/benchmark.csv

study: .venv-dev/ready
	$(DEV)/python nbs/studies/one_period.py
	$(DEV)/python nbs/studies/several_periods.py
	$(DEV)/python nbs/studies/hidden_shortfall.py
	$(DEV)/python nbs/studies/unfinished.py
	$(DEV)/python nbs/studies/weighted_by_defaults.py
	$(DEV)/python nbs/studies/repeats.py
	$(DEV)/python nbs/studies/cohorts.py
	$(DEV)/python nbs/studies/expected_loss.py
	$(DEV)/python nbs/studies/with_indicator.py
	$(DEV)/python nbs/studies/more_data.py
	$(MAKE) notebooks NOTEBOOKS="$(wildcard nbs/studies/*.ipynb)"

# The README's picture. It needs Chromium and pdftoppm.
picture: .venv-dev/ready
	@mkdir -p out
	$(DEV)/$(SEVEN_YEARS) --economy prudence_nb/examples/insolvencies.csv --title "Corporate loans" \
		--report out/picture.html > out/picture.txt
	chromium --headless --disable-gpu --disable-background-networking --no-pdf-header-footer \
		$(if $(filter 0,$(shell id -u)),--no-sandbox) --print-to-pdf=out/picture.pdf out/picture.html
	pdftoppm -png -singlefile -r 100 -y 40 -H 790 out/picture.pdf nbs/project/report

INSTALL := -m pip install -q --no-compile --disable-pip-version-check -e

.venv-dev/complete: .venv-dev/ready
	$(DEV)/python $(INSTALL) ".[dev,delivery,lab,site]"
	@touch $@

.venv-dev/ready: EXTRAS = [dev]
.venv-lab/ready: EXTRAS = [lab]
.venv-site/ready: EXTRAS = [site]
.venv-%/ready: settings.ini setup.py pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(INSTALL) ".$(EXTRAS)"
	@touch $@
