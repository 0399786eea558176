#!/bin/bash
# One Kubernetes node with real pods. cluster.py starts this in its folder, in namespaces of its own.
# There is no route out, and the machine's sysctls, mounts and firewall are out of its reach.
set -euo pipefail
[ "$PPID" = 1 ] && [ -z "$(ip route)" ] || { echo "this is for cluster.py alone" >&2; exit 1; }
export KUBECONFIG=$PWD/admin.conf

wait_for() {
    local end=$((SECONDS + 300))
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < end)) || { echo "timed out: $*" >&2; exit 1; }
        sleep 0.3
    done
}

daemon() { "$@" >"$1.log" 2>&1 & }

isolate() {
    hostname node
    mount -t sysfs -o ro sysfs /sys
    mount -t tmpfs tmpfs /sys/fs/cgroup
    for controller in $CONTROLLERS; do
        mkdir "/sys/fs/cgroup/$controller"
        mount -t cgroup -o "${controller/systemd/none,name=systemd}" cgroup "/sys/fs/cgroup/$controller"
    done
    mount --bind /proc/sys /proc/sys
    mount --bind /proc/sys/net /proc/sys/net
    mount -o remount,bind,ro /proc/sys
    # A kubelet insists on these machine-wide values, so it is shown plain files that hold them.
    for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
        kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
        echo "${setting#*=}" >"${setting//\//.}"
        mount --bind "${setting//\//.}" "/proc/sys/${setting%=*}"
    done
    echo "nameserver $ADDRESS" >resolv.conf
    mkdir lib log
    mount --bind resolv.conf /etc/resolv.conf
    mount --bind lib /var/lib
    mount --bind log /var/log
    mount --bind /dev/null /dev/kmsg
    mount -t tmpfs tmpfs /run
    mount --make-rshared /  # Among its own mounts only: unshare has made them private.

    ip link set lo up
    ip link add cni0 address 02:00:00:77:00:01 up type bridge
    ip address add "$ADDRESS/24" dev cni0
    ip route add "$SERVICES" dev cni0
    echo 1 >/proc/sys/net/ipv4/ip_forward
    echo 1 >/proc/sys/net/bridge/bridge-nf-call-iptables
}

control_plane() {
    daemon etcd --data-dir /run/etcd
    daemon kube-apiserver --etcd-servers http://127.0.0.1:2379 --authorization-mode Node,RBAC \
        --advertise-address "$ADDRESS" --bind-address "$ADDRESS" --service-cluster-ip-range "$SERVICES" \
        --tls-cert-file server.pem --tls-private-key-file server.pem --client-ca-file ca.crt \
        --service-account-key-file server.pem --service-account-signing-key-file server.pem \
        --service-account-issuer https://kubernetes.default.svc \
        --kubelet-client-certificate admin.pem --kubelet-client-key admin.pem \
        --kubelet-preferred-address-types InternalIP
    wait_for kubectl get --raw /readyz
    daemon kube-controller-manager --kubeconfig admin.conf --leader-elect=false --secure-port 0 \
        --root-ca-file ca.crt --service-account-private-key-file server.pem \
        --flex-volume-plugin-dir /var/lib/flex
    daemon kube-scheduler --kubeconfig admin.conf --leader-elect=false --secure-port 0
}

load_images() {
    wait_for ctr version
    for image in "$@"; do ctr --namespace k8s.io images import "$image" >/dev/null; done
}

isolate
daemon containerd --config containerd.toml
load_images "$@" &
loading=$!
control_plane
wait "$loading"
daemon kubelet --config kubelet.json --kubeconfig kubelet.conf --node-ip "$ADDRESS"
daemon kube-proxy --kubeconfig admin.conf --proxy-mode nftables --cluster-cidr "$PODS" --oom-score-adj 0 \
    --conntrack-max-per-core 0 --conntrack-tcp-timeout-established 0 --conntrack-tcp-timeout-close-wait 0
daemon coredns -conf Corefile
wait_for kubectl wait node/node --for=condition=Ready
touch ready
wait
