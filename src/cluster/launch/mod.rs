//! Starts a campaign under Slurm or Kubernetes.
