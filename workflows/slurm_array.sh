#!/usr/bin/env bash
# Submits one Slurm task for each participant, and a group job that waits for them.
#
#   slurm_array.sh DERIVATIVES OUT [options of neurograph-frames, for both levels]
#
# NGF is the command (default: neurograph-frames; or: apptainer run --bind ... image.sif).
# CPUS and MEM size each job. sbatch's own variables, such as SBATCH_PARTITION, apply.
# Prints the group job's number.
set -euo pipefail

[ $# -ge 2 ] || { sed -n '2,8s/^# \?//p' "$0" >&2; exit 2; }
derivatives=$(realpath "$1")
mkdir -p "$2/logs"
output=$(realpath "$2")
shift 2

labels=()
for folder in "$derivatives"/sub-*/; do
    [ -d "$folder" ] || { echo "$derivatives has no sub-* folder." >&2; exit 1; }
    labels+=("$(basename "$folder")")
done
app="${NGF:-neurograph-frames} $(printf '%q ' "$derivatives" "$output")"
options=$([ $# -eq 0 ] || printf '%q ' "$@")
resources=(--parsable --cpus-per-task="${CPUS:-2}" --mem="${MEM:-4G}")

array=$(sbatch "${resources[@]}" --job-name=ngf-participant --array="0-$((${#labels[@]} - 1))" \
    --output="$output/logs/slurm-%A_%a.out" <<SCRIPT
#!/usr/bin/env bash
labels=($(printf '%q ' "${labels[@]}"))
exec $app participant $options --participant-label "\${labels[\$SLURM_ARRAY_TASK_ID]}"
SCRIPT
)

# A cohort with a failed participant is not the cohort that was asked for, so this job then goes.
sbatch "${resources[@]}" --job-name=ngf-group --dependency="afterok:${array%%;*}" \
    --kill-on-invalid-dep=yes --output="$output/logs/slurm-%j.out" <<SCRIPT
#!/usr/bin/env bash
exec $app group $options
SCRIPT
