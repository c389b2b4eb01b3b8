#!/bin/bash
# The second half of the batch scripts that `swathmend submit --slurm` writes. The first half
# defines `start`, which runs the coordinator or a worker, and these variables.
: "${role:?}" "${is_array:?}" "${partner:?}" "${requeues:?}" "${check_every:?}"

# A prologue's options and a user's filters must not change what follows.
set +eu
unset "${!SQUEUE_@}" "${!SCANCEL_@}" SLURM_CLUSTERS
# Any other job has inherited these from the array task that submitted it.
[[ $is_array == true ]] || unset "${!SLURM_ARRAY_@}"
child='' stopped_by=''

say() {
    echo "swathmend: $*" >&2
}

# On SIGTERM the program hands its leases back and exits.
# shellcheck disable=SC2317 # Traps call it.
stop() {
    stopped_by=${stopped_by:-$1}
    [[ -z $child ]] || kill -TERM "$child" 2>/dev/null
}
trap 'stop slurm' TERM
trap 'stop wall-time' USR1
trap 'stop partner' USR2

# Neither half of a campaign is of use without the other. A controller that does not answer proves
# nothing, and a requeued job is still in the queue.
watch_partner() {
    local queued
    while sleep "$check_every"; do
        queued=$(squeue --me --all --noheader --name="$partner" --format=%i) || continue
        [[ -n $queued ]] || kill -USR2 $$
    done
}
watch_partner &
watcher=$!

# A crash is tried again on the spot. Exit code 2 is a refusal, which would come again.
for pause in 0 1 5 15; do
    sleep "$pause"
    [[ -z $stopped_by ]] || break
    start &
    child=$!
    # A signal ends `wait` early.
    while kill -0 "$child" 2>/dev/null; do wait "$child"; done
    wait "$child"
    code=$? child=''
    [[ -z $stopped_by && $code != [02] ]] || break
    say "exit code $code"
done
kill "$watcher" 2>/dev/null

if [[ $code == 0 ]]; then
    # Running workers see for themselves that the campaign is over.
    [[ $role != coordinator ]] || scancel --user="$UID" --name="$partner" --state=PENDING
    exit 0
fi
case $stopped_by in
slurm) exit 1 ;;
partner) say "stopped, because $partner has left the queue" ;;
wall-time)
    if ((${SLURM_RESTART_COUNT:-0} < requeues)); then
        say "requeued at the end of the wall time"
        # An array's last task has the number of the whole array.
        task=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
        scontrol requeue "${task:-$SLURM_JOB_ID}" && exit 0
    fi
    say "the wall time is over, and the job is not requeued (slurm.requeues is $requeues)"
    ;;
esac
[[ $role != coordinator ]] || scancel --user="$UID" --name="$partner"
exit "${code:-1}"
