# For --use-plugin: Nipype submits each step as a Slurm job of its own.
# Each job's CPUs and memory come from --omp-nthreads and --mem, unless sbatch_args sets them.
plugin: SLURM
plugin_args:
  sbatch_args: --time=02:00:00
  max_jobs: 50
