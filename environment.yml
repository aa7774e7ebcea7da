# For conda: conda env create -f environment.yml
name: coherbound
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - beautifulsoup4>=4.12
  - charset-normalizer>=3.3
  - filelock>=3.15
  - h5py>=3.11
  - ipykernel>=6.17.1
  - jinja2>=3.1.5
  - joblib>=1.4
  - jupyter_client>=8.6
  - jupyterlab>=4.2
  - lazy_loader>=0.4
  - matplotlib>=3.9
  - nbconvert>=7.16.5
  - nbformat>=5.10
  - nbval>=0.11
  - numpy>=2.0
  - pandas>=2.2.2
  - papermill>=2.6
  - pillow>=10
  - psutil>=5.9
  - pytest-xdist>=3.6
  - pytest>=8.4
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pip
  - pip:
      # conda-forge may lack these, or lag behind their floors.
      - cvxpy>=1.9.2
      - math-core>=0.9
      - scikit-rf>=2.2
      - scs>=3.4
      - --editable .
