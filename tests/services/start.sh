#!/bin/bash
# Starts the services and then runs its arguments. scripts/test-services makes it the first process
# of new namespaces, so every service ends with it.
set -euo pipefail
if [[ $$ != 1 ]]; then
    echo "error: run scripts/test-services instead" >&2
    exit 2
fi

root=${SWATHMEND_TEST_SERVICES:?}
mount -t tmpfs -o mode=755 tmpfs "$root"
mkdir "$root"/{home,tmp,logs,slurm,kubernetes,minio}
export HOME=$root/home TMPDIR=$root/tmp LANG=C.UTF-8
hostname localhost
ip link set lo up
# Slurm resolves names only on a host that has an address besides 127.0.0.1.
ip address add 127.0.0.2/8 dev lo

serve() {
    "$@" >"$root/logs/$1" 2>&1 &
}

await() {
    local deadline=$((SECONDS + 120))
    until "$@" >/dev/null 2>&1; do
        if ((SECONDS > deadline)); then
            tail -n 20 "$root"/logs/* >&2
            echo "error: gave up waiting for: $*" >&2
            exit 1
        fi
        sleep 0.3
    done
}

start_slurm() {
    local own=$root/slurm
    export SLURM_CONF=$own/slurm.conf
    # The node claims more than this machine has, so that several campaigns fit. Its GPU is a fake.
    echo "Name=gpu File=/dev/null" >"$own/gres.conf"
    cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=$own/munge,cred_expire=10
StateSaveLocation=$own/state
SlurmdSpoolDir=$own/spool
SlurmctldPidFile=$own/slurmctld.pid
SlurmdPidFile=$own/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
GresTypes=gpu
NodeName=localhost CPUs=64 RealMemory=256000 Gres=gpu:1
PartitionName=main Nodes=localhost Default=YES
PartitionName=service Nodes=localhost
PartitionName=closed Nodes=localhost State=DOWN
END
    (umask 077 && openssl rand -out "$own/munge.key" 128)
    serve munged --foreground --force --socket "$own/munge" --key-file "$own/munge.key" \
        --pid-file "$own/munged.pid" --seed-file "$own/munged.seed"
    await test -S "$own/munge"
    serve slurmctld -D
    serve slurmd -D
}

start_minio() {
    export AWS_ACCESS_KEY_ID=swathmend AWS_REGION=us-east-1 AWS_ALLOW_HTTP=true \
        AWS_ENDPOINT_URL=http://127.0.0.1:9000
    AWS_SECRET_ACCESS_KEY=$(openssl rand -hex 16)
    export AWS_SECRET_ACCESS_KEY
    MINIO_ROOT_USER=$AWS_ACCESS_KEY_ID MINIO_ROOT_PASSWORD=$AWS_SECRET_ACCESS_KEY \
        MINIO_UPDATE=off MINIO_BROWSER=off serve minio server --address 127.0.0.1:9000 "$root/minio"
}

# A control plane without nodes: Jobs get their pods, and the tests stand in for the kubelet.
start_kubernetes() {
    local own=$root/kubernetes token
    token=$(openssl rand -hex 16)
    export KUBECONFIG=$own/config
    echo "$token,admin,admin,system:masters" >"$own/tokens"
    openssl ecparam -name prime256v1 -genkey -noout -out "$own/accounts.key"
    serve etcd --data-dir "$own/etcd" --listen-client-urls http://127.0.0.1:2379 \
        --advertise-client-urls http://127.0.0.1:2379 --listen-peer-urls http://127.0.0.1:2380
    serve kube-apiserver --etcd-servers http://127.0.0.1:2379 --cert-dir "$own" \
        --bind-address 127.0.0.1 --advertise-address 127.0.0.1 --endpoint-reconciler-type none \
        --token-auth-file "$own/tokens" --service-cluster-ip-range 127.1.0.0/24 \
        --service-account-issuer https://localhost --service-account-key-file "$own/accounts.key" \
        --service-account-signing-key-file "$own/accounts.key"
    {
        kubectl config set-cluster test --server https://127.0.0.1:6443 \
            --certificate-authority "$own/apiserver.crt"
        kubectl config set-credentials admin --token "$token"
        kubectl config set-context test --cluster test --user admin
        kubectl config use-context test
    } >/dev/null
    await kubectl get --raw /readyz
    local client=(--kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0)
    serve kube-scheduler "${client[@]}"
    serve kube-controller-manager "${client[@]}" \
        --controllers job,deployment,replicaset,serviceaccount,garbagecollector,ttl-after-finished
}

node_is_idle() {
    [[ $(sinfo --noheader --partition main --format %T) == idle ]]
}

start_slurm
start_minio
start_kubernetes
await node_is_idle
await curl --fail --silent "$AWS_ENDPOINT_URL/minio/health/cluster"
await kubectl get serviceaccount default
echo "the services are up after $SECONDS s" >&2

"$@" || {
    code=$?
    tail -n 3 "$root"/logs/* | cut -c -200 >&2
    exit "$code"
}
