#!/bin/bash -l
# A SLURM script for tvdsge. Copy it and edit the top, or let `tvdsge submit` write it for you.
#SBATCH --job-name=tvdsge
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --threads-per-core=1
#SBATCH --time=12:00:00
#SBATCH --output=tvdsge-%j.log
#SBATCH --open-mode=append
#SBATCH --export=ALL
#SBATCH --requeue
#SBATCH --signal=B:USR1@180

# module load openmpi
tvdsge=$HOME/tvdsge/.venv/bin/tvdsge
job=compass.toml
out=compass.run             # in an array, such as "seed$SLURM_ARRAY_TASK_ID.run"
options=()                  # for every start, such as (--set sampler.draws=500000)
first_options=()            # for the first start alone, such as (--retry)
launcher=(srun --mpi=pmix)  # pmix for Open MPI, pmi2 for MPICH; (mpiexec) for the mpich wheel and Intel MPI
fill_nodes=yes              # a rank on every core; empty if you give a number of tasks
max_restarts=20

# Nothing below needs editing.
# Whatever the site's defaults, the ranks get this environment, rank 0 may outlast the others, and a rank that
# dies ends the rest. Open MPI's mpiexec leaves them three seconds in which to checkpoint.
export SLURM_EXPORT_ENV=ALL SRUN_EXPORT_ENV=ALL SLURM_WAIT=0 SLURM_KILL_BAD_EXIT=1
export OMPI_MCA_odls_base_sigkill_timeout=3 PRTE_MCA_odls_base_sigkill_timeout=3
restarts=${SLURM_RESTART_COUNT:-0}
((restarts)) || options+=("${first_options[@]}")
# One element of an array has the whole array's number as its SLURM_JOB_ID.
number=$SLURM_JOB_ID
[[ $SLURM_ARRAY_JOB_ID ]] && number=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID

note() { # for `tvdsge status`, and for `submit`
    mkdir -p -- "$out" && printf '%s\n' "job=$number" "name=$SLURM_JOB_NAME" "folder=$(realpath -- "$out")" \
        "log=$(readlink "/proc/$$/fd/1")" "cluster=$SLURM_CLUSTER_NAME" "restarts=$restarts" "status=$1" \
        >"$out/slurm-job"
}
give_up() {
    echo "$1" >&2
    note "$2"
    exit "$2"
}

if [[ $fill_nodes ]]; then
    # The nodes' CPUs are listed as in 32(x2),16. Some sites count hardware threads there all the same.
    read -r sockets cores < <(sinfo -h -n "$SLURMD_NODENAME" -o '%X %Y' 2>/dev/null)
    threads=$((sockets * cores ? SLURM_CPUS_ON_NODE / (sockets * cores) : 1))
    each=$((${SLURM_CPUS_PER_TASK:-1} * (threads > 1 ? threads : 1)))
    export SLURM_NTASKS=0 SLURM_TASKS_PER_NODE=
    for group in ${SLURM_JOB_CPUS_PER_NODE//,/ }; do
        [[ $group =~ ([0-9]+)(\(x([0-9]+)\))? ]]
        count=$((BASH_REMATCH[1] > each ? BASH_REMATCH[1] / each : 1))
        SLURM_NTASKS=$((SLURM_NTASKS + count * ${BASH_REMATCH[3]:-1}))
        SLURM_TASKS_PER_NODE+=${SLURM_TASKS_PER_NODE:+,}$count${BASH_REMATCH[2]}
    done
    export SLURM_NPROCS=$SLURM_NTASKS
fi

note ""
before=$("$tvdsge" status "$out" --steps 2>/dev/null)
# SLURM sends USR1 before the time limit, and TERM to a job that is cancelled. A launcher passes only USR1 on.
launched= warned= cancelled=
trap 'warned=yes; kill -USR1 $launched 2>/dev/null' USR1
"${launcher[@]}" "$tvdsge" run "$job" --out "$out" "${options[@]}" &
launched=$!
trap 'cancelled=yes; kill -USR1 $launched 2>/dev/null' TERM
# The ranks would be killed if this shell ended. A `wait` that a signal interrupts can lose the exit status.
while kill -0 "$launched" 2>/dev/null; do sleep 0.2; done
wait "$launched"
status=$?
note "$status"
trap - TERM

# 75 is a clean stop, and 2 is bad input. Launchers report a rank's death in many ways, so whatever else
# cuts a run short is tried again. With 1 it may instead have finished, with failed tasks.
[[ $cancelled ]] || ((status == 0 || status == 2)) && exit "$status"
((status == 1)) && "$tvdsge" status "$out" 2>/dev/null | head -n 1 | grep -q ': finished$' && exit 1
again="All that was done is kept: submit the job again to continue."
after=$("$tvdsge" status "$out" --steps) || give_up "The run cannot be read, so it is not queued again." 1
if [[ $after == "$before" ]]; then
    give_up "The run made no progress, so it is not queued again.${warned:+ It needs a longer --time.}" 1
fi
((restarts < max_restarts)) || give_up "The job has used its $max_restarts restart(s). $again" "$status"
echo "Queueing job $number again."
for pause in 2 10 ""; do
    scontrol requeue "$number" && exit "$status"
    [[ $pause ]] && sleep "$pause"
done
give_up "SLURM would not queue job $number again, for the reason above. $again" "$status"
