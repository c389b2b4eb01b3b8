# Only the coordinator can be reached: by its workers, and from namespaces that have the label
# swathmend/access=true, such as that of Prometheus.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: swathmend
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: swathmend
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: swathmend
        - namespaceSelector:
            matchLabels:
              swathmend/access: "true"
      ports:
        - port: 7420
        - port: 7421
