# conda env create -f environment.yml && conda activate ecoepi && pip install --no-deps -e .
# The versions are those of requirements.txt. binder/environment.yml is a copy of this file.
name: ecoepi
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  - ipykernel=6.31.0
  - ipywidgets=8.1.9
  - jupyterlab=4.5.11
  - lazy-loader=0.6
  - matplotlib=3.10.9
  - nbconvert=7.17.2
  - nbformat=5.11.1
  - nbval=0.11.0
  - numba=0.62.1
  - numpy=2.3.5
  - pandas=2.3.3
  - papermill=2.7.0
  - pytest=9.2.0
  - python-flint=0.8.0
  - pyyaml=6.0.5
  - scipy=1.17.1
  - sympy=1.14.0
  - tqdm=4.70.2
  - xarray=2025.12.0
  - z3-solver=5.5.0.0
